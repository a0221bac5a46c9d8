"""Builds the native modules. Everything else about the package is in pyproject.toml."""

from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

# Each instruction set is enabled function by function, so the build needs no -march.
# Contraction is off because the kernel spells out every fused multiply-add.
FLAGS = ["-O3", "-ffp-contract=off", "-fno-trapping-math", "-fopenmp-simd", "-fvisibility=hidden"]


def native(name: str, *sources: str) -> Extension:
    return Extension(
        f"bcsm_rt.{name}",
        [f"ext/{name}.pyx", *sources],
        depends=sorted(map(str, Path("ext").glob("*.h"))),
        include_dirs=["ext", numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=FLAGS,
    )


EXTENSIONS = [
    native("_kernel", "ext/isa_portable.c", "ext/isa_avx2.c", "ext/isa_avx512.c"),
    native("_scans"),
    native("_engine", "ext/callback.c"),
]

setup(
    ext_modules=cythonize(
        EXTENSIONS,
        build_dir="build/cython",
        include_path=["ext"],
        compiler_directives={"language_level": 3, "boundscheck": False, "wraparound": False},
    )
)
