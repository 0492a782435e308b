"""The versions that stored data and Dask workers are checked against."""

VERSION = "0.1.0"

# Raise this whenever a seed would give a different path.
STREAM_VERSION = 2
