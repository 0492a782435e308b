"""CuPy cannot be imported without a folder for its cache, and xarray imports it wherever it is installed."""

import importlib.util
import os
from pathlib import Path


def provide_cache_folder() -> None:
    """Give CuPy a temporary folder if the home folder is read-only."""
    if "CUPY_CACHE_DIR" in os.environ:
        return
    usual = Path(os.path.expanduser("~/.cupy/kernel_cache"))  # noqa: PTH111 (Path.home() raises if there is no home)
    nearest = next(folder for folder in (usual, *usual.parents) if os.access(folder, os.F_OK))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)) and importlib.util.find_spec("cupy"):
        import atexit
        import shutil
        import tempfile

        os.environ["CUPY_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="gpussa-cupy-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
