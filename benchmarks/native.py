"""Compiles the small C programs that the benchmarks compare against."""

import ctypes
import functools
import os
import subprocess
import tempfile
from pathlib import Path


@functools.cache
def build(source: str, *flags: str, link: tuple[str, ...] = ()) -> ctypes.CDLL:
    """Load a C file of this folder as a library."""
    with tempfile.TemporaryDirectory() as folder:
        compiled, library = Path(folder, "library.o"), Path(folder, "library.so")
        compiler = os.environ.get("CC", "cc")
        command = [compiler, "-c", "-fPIC", Path(__file__).with_name(source), *flags]
        subprocess.run([*command, "-o", compiled], check=True)
        # Linked with -ffast-math, it would make the whole process flush denormals to zero.
        subprocess.run([compiler, "-shared", compiled, *link, "-o", library], check=True)
        return ctypes.CDLL(str(library))
