"""Choosing gains, and finding rates from data."""
