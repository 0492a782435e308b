"""Labelled arrays, their files and their plots."""
