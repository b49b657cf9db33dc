"""Finds Numba a place for its compiled kernels when the package is installed read-only.

Numba tries `$NUMBA_CACHE_DIR`, the package's own folders and the user's cache folder, and refuses
to import a cached function if it can write to none. That is usual in a container.
"""

import atexit
import os
import shutil
import stat
import tempfile

import numba


def _ensure_cache_folder() -> None:
    """Fall back on a folder among the temporary files, for this process and its workers."""
    try:
        numba.njit(cache=True)(_ensure_cache_folder)  # looks for a place, and compiles nothing
    except RuntimeError:
        numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = _private_folder()


def _private_folder() -> str:
    """The same one each time, unless another user could write to it: a cache holds code."""
    if hasattr(os, "getuid"):
        folder = f"{tempfile.gettempdir()}/volsurf-numba-{os.getuid()}"
        try:
            os.makedirs(folder, mode=0o700, exist_ok=True)  # noqa: PTH103
            status = os.lstat(folder)
            if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700:
                return folder
        except OSError:
            pass
    folder = tempfile.mkdtemp(prefix="volsurf-numba-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


_ensure_cache_folder()
