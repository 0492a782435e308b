"""Derivatives of a population's statistics by its parameters."""
