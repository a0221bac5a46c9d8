"""Builds the native modules. Everything else about the package is in pyproject.toml."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Each instruction set is enabled function by function, so the build needs no -march.
# Contraction is off because the kernel spells out every fused multiply-add.
FLAGS = ["-O3", "-ffp-contract=off", "-fno-trapping-math", "-fopenmp-simd", "-fvisibility=hidden"]
# These modules only check arguments and call C. Any other has hot loops of its own.
GLUE = {"_kernel", "_engine"}


def flags_for(source: str) -> list[str]:
    flags = [*FLAGS, "-O1"] if Path(source).stem in GLUE else [*FLAGS]
    # Python's own -g would take a large share of the time.
    if not any(flag.startswith("-g") for flag in os.environ.get("CFLAGS", "").split()):
        flags.append("-g0")
    return flags


class BuildFilesInParallel(build_ext):
    """setuptools alone compiles a module's files one after another, all with the same flags."""

    def build_extensions(self) -> None:
        compile_files = self.compiler.compile
        with ThreadPoolExecutor(os.cpu_count()) as pool:

            def compile_one(source: str, options: dict) -> str:
                return compile_files([source], **options | {"extra_postargs": flags_for(source)})[0]

            def compile_all(sources: list[str], **options: object) -> list[str]:
                return list(pool.map(compile_one, sources, [options] * len(sources)))

            self.compiler.compile = compile_all
            self.parallel = len(self.extensions)
            super().build_extensions()


def native(name: str, *sources: str) -> Extension:
    return Extension(
        f"bcsm_rt.{name}",
        [f"ext/{name}.pyx", *sources],
        depends=sorted(map(str, Path("ext").glob("*.h"))),
        include_dirs=["ext", numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
    )


EXTENSIONS = [
    native("_kernel", "ext/isa_portable.c", "ext/isa_avx2.c", "ext/isa_avx512.c"),
    native("_scans"),
    native("_engine", "ext/callback.c"),
]

setup(
    cmdclass={"build_ext": BuildFilesInParallel},
    ext_modules=cythonize(
        EXTENSIONS,
        build_dir="build/cython",
        include_path=["ext"],
        compiler_directives={"language_level": 3, "boundscheck": False, "wraparound": False},
    ),
)
