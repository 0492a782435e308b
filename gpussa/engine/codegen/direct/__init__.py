"""Gillespie's direct method."""
