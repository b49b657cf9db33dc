"""The allocator's settings in a process that only computes."""

import ctypes
import platform

import pyarrow as pa

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # as glibc's malloc.h numbers them
_KEPT_BYTES, _LARGEST_KEPT_BYTES = 256 << 20, 32 << 20


def keep_freed_memory() -> None:
    """Let NumPy and Arrow reuse each other's freed arrays, where the allocator is glibc's.

    Each would hand them back to the system, which then has to clear every page again.
    """
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_TRIM_THRESHOLD, _KEPT_BYTES)
        libc.mallopt(_MMAP_THRESHOLD, _LARGEST_KEPT_BYTES)
        pa.set_memory_pool(pa.system_memory_pool())
