"""Adaptive implicit leaping, with exact steps wherever it would not pay."""
