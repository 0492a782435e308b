"""The versions that stored data and Dask workers are checked against."""

VERSION = "0.2.0"

# Raise this when networks of over 128 reactions move to another algorithm. `stream=` keeps the old ones.
STREAM_VERSION = 2
