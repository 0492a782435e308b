"""Writing a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from gpussa.errors import ModelError

PathLike = str | os.PathLike[str]


def require_writable(path: PathLike) -> Path:
    """Fail now, not after a long run, if `path` cannot be written."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise ModelError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise ModelError(f"Cannot write {path}: the folder {target.parent} does not exist. Create it first.")
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise ModelError(f"Cannot write {path}: it is read-only or not a plain file. Choose another name.")
    try:
        draft = _draft_beside(target.resolve())
        draft.touch(exist_ok=False)
        draft.unlink()
    except OSError as error:
        raise ModelError(f"Cannot write {path}: {error.strerror}. Choose another folder.") from None
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` only once it is complete and on disk."""
    target = require_writable(path).resolve()
    draft = _draft_beside(target)
    try:
        with draft.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        reason = f"{error.strerror or error}. Any earlier file of that name is unchanged"
        raise OSError(error.errno, reason, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def _draft_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.partial")
