"""Tasks, and the threads or Dask workers that run them."""
