"""Builds the native modules. Everything else about the package is in pyproject.toml."""

import os
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import ClassVar

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Each instruction set is enabled function by function, so the build needs no -march.
# Contraction is off because the kernel spells out every fused multiply-add.
FLAGS = ["-O3", "-ffp-contract=off", "-fno-trapping-math", "-fopenmp-simd", "-fvisibility=hidden"]
# These files may fuse what they like: no result of theirs depends on how a stream is cut.
CONTRACTED = {"fft", "passes"}
# These modules only check arguments and call C. Any other has hot loops of its own.
GLUE = {"_kernel", "_filter", "_fft", "_engine"}
ZIG_TARGETS = {"win-amd64": "x86_64-windows-gnu", "win-arm64": "aarch64-windows-gnu"}


def flags_for(source: str) -> list[str]:
    flags = [*FLAGS, "-O1"] if Path(source).stem in GLUE else [*FLAGS]
    if Path(source).stem in CONTRACTED:
        flags.append("-ffp-contract=fast")
    # Where an AVX loop happens to start changes its speed by several percent. Other files must do
    # without: the flag crashes Clang for Windows on arm64.
    if Path(source).stem.startswith("avx"):
        flags.append("-falign-loops=64")
    # Python's own -g would take a large share of the time.
    if not any(flag.startswith("-g") for flag in os.environ.get("CFLAGS", "").split()):
        flags.append("-g0")
    return flags


class WindowsClang:
    """The two calls that setuptools makes of a compiler, served by the ziglang package's Clang.

    MSVC has no vector extensions, and MinGW's GCC does not align the stack for AVX.
    """

    def __init__(self, platform: str, include_dirs: list[str], library_dirs: list[str]) -> None:
        if platform not in ZIG_TARGETS:
            raise SystemExit(f"bcsm-rt needs a 64-bit Python on Windows, and this is {platform}")
        self.command = [sys.executable, "-m", "ziglang", "cc", "-target", ZIG_TARGETS[platform]]
        self.include_dirs, self.library_dirs = include_dirs, library_dirs

    def compile(self, sources, output_dir, macros, include_dirs, extra_postargs, **_) -> list[str]:
        (source,) = sources
        compiled = Path(output_dir, Path(source).stem + ".obj")
        compiled.parent.mkdir(parents=True, exist_ok=True)
        # Python's headers define MS_WIN64 only for MSVC.
        defines = [f"-D{name}={value}" for name, value in [*macros, ("MS_WIN64", "")]]
        includes = [f"-I{folder}" for folder in [*self.include_dirs, *include_dirs]]
        options = [*defines, *includes, "-fwrapv", "-DNDEBUG", *extra_postargs]
        subprocess.run([*self.command, *options, "-c", source, "-o", compiled], check=True)
        return [str(compiled)]

    def link_shared_object(self, objects, module, **_) -> None:
        Path(module).parent.mkdir(parents=True, exist_ok=True)
        folders = [f"-L{folder}" for folder in self.library_dirs if Path(folder).is_dir()]
        python = f"-lpython{sysconfig.get_config_var('py_version_nodot')}"
        # The linker also writes an import library, which must stay out of the wheel.
        linked = Path(objects[0]).with_name(Path(module).name)
        options = ["-shared", "-O2", "-s", *objects, *folders, python]
        subprocess.run([*self.command, *options, "-o", linked], check=True)
        shutil.copy(linked, module)


class BuildFilesInParallel(build_ext):
    """setuptools alone compiles a module's files one after another, all with the same flags."""

    user_options: ClassVar = [*build_ext.user_options, ("no-link", None, "stop at object files")]
    boolean_options: ClassVar = [*build_ext.boolean_options, "no-link"]
    no_link = False

    def build_extensions(self) -> None:
        if self.plat_name.startswith("win"):
            clang = WindowsClang(self.plat_name, self.include_dirs, self.library_dirs)
            self.compiler.compile = clang.compile
            self.compiler.link_shared_object = clang.link_shared_object
        if self.no_link:
            self.compiler.link_shared_object = lambda *_, **__: None
        compile_files = self.compiler.compile
        with ThreadPoolExecutor(os.cpu_count()) as pool:

            def compile_one(source: str, options: dict) -> str:
                return compile_files([source], **options | {"extra_postargs": flags_for(source)})[0]

            def compile_all(sources: list[str], **options: object) -> list[str]:
                return list(pool.map(compile_one, sources, [options] * len(sources)))

            self.compiler.compile = compile_all
            self.parallel = len(self.extensions)
            super().build_extensions()


def native(name: str, *files: str) -> Extension:
    return Extension(
        f"bcsm_rt.{name}",
        [f"ext/{name}.pyx", *files],
        depends=[*sources("**/*.h"), "ext/kernel/isa/avx512.c"],
        include_dirs=["ext", numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
    )


def sources(pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in Path("ext").glob(pattern))


# The guard is tracking's, but it runs within the kernel's loop.
OUTPUT = "ext/tracking/combining/output.c"
EXTENSIONS = [
    native("_kernel", *sources("kernel/isa/*.c"), OUTPUT),
    native("_filter", *(source for source in sources("tracking/**/*.c") if source != OUTPUT)),
    native("_fft", "ext/fft/fft.c"),
    native("_scans"),
    native("_engine", "ext/live/callback.c"),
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
