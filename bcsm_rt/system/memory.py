"""Gives freed memory back to the system."""

import ctypes
import sys


def release_freed_memory() -> None:
    """Call `malloc_trim`, where the C library has it.

    glibc keeps freed memory in an arena for each thread, so the threads' peaks would add up.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))
