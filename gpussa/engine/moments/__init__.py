"""Exact totals, and the statistics made from them."""
