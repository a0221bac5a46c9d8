"""A pytest plugin that refuses to run unless the native modules in use are the sanitized ones."""

from importlib import import_module
from pathlib import Path

import pytest


def pytest_report_collectionfinish(config):
    # Collection has imported the tests, so these are the very modules that they will call.
    lines = []
    for source in sorted(config.rootpath.glob("ext/*.pyx")):
        library = Path(import_module(f"bcsm_rt.{source.stem}").__file__)
        code = library.read_bytes()
        if b"__asan_report_" not in code or b"__ubsan_handle_" not in code:
            raise pytest.UsageError(f"{library} was built without the sanitizers")
        lines.append(f"instrumented: {library}")
    return lines
