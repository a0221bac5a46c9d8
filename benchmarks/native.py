"""Compiles the small C programs that the benchmarks compare against."""

import ctypes
import functools
import os
import subprocess
import tempfile
from pathlib import Path


@functools.cache
def build(source: str, *flags: str) -> ctypes.CDLL:
    """Load a C file of this folder as a library."""
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "library.so"
        compiler = os.environ.get("CC", "cc")
        command = [compiler, "-shared", "-fPIC", Path(__file__).with_name(source), *flags]
        subprocess.run([*command, "-o", library], check=True)
        return ctypes.CDLL(str(library))
