"""Imports point one way, and embedding the processor loads nothing that it does not need."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import bcsm_rt

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "bcsm_rt"
# Each may import from its own layer and from later ones. What is not named comes last.
LAYERS = [
    {"__main__", "cli"},
    {"runs"},
    {"views"},
    {"live"},
    {"formats"},
    {"simulate"},
    {"starting"},
    {"processor"},
    {"state"},
    {"supervisor"},
]
# Two conveniences of the result object, which import these only when they are called.
LATE_IMPORTS = [
    "bcsm_rt.measurement imports bcsm_rt.formats.calibration.read_calibration",
    "bcsm_rt.measurement imports bcsm_rt.views.report.report_page",
]


def depth(module):
    """The layer of a dotted name, counted from the top."""
    _, part, *_ = [*module.split("."), ""]
    return next((i for i, layer in enumerate(LAYERS) if part in layer), len(LAYERS))


def imports(source, package):
    """The dotted names that a source takes from bcsm_rt, even in a function or only for typing."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{origin}.{alias.name}" for alias in node.names]
        else:
            continue
        yield from (home(name) for name in names if name.startswith("bcsm_rt."))


def home(name):
    """See through the package's own exports, which come from every layer."""
    export = name.removeprefix("bcsm_rt.")
    return getattr(bcsm_rt, export).__module__ if export in bcsm_rt.__all__ else name


def test_every_layer_exists():
    assert set().union(*LAYERS) <= {path.stem for path in PACKAGE.iterdir()}


@pytest.mark.parametrize(
    "source",
    [
        "import bcsm_rt.live.pump",
        "from .. import live",
        "from bcsm_rt import LiveStream",
        "def late():\n    from ..live.pump import x",
    ],
)
def test_each_form_of_import_is_seen(source):
    assert [depth(name) for name in imports(source, "bcsm_rt.supervisor")] == [
        depth("bcsm_rt.live")
    ]


def test_no_module_imports_from_a_layer_above_it():
    upward = []
    for path in sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        names = imports(path.read_text(encoding="utf-8"), module.rpartition(".")[0])
        upward += [f"{module} imports {name}" for name in names if depth(name) < depth(module)]
    assert sorted(upward) == LATE_IMPORTS


def test_a_measurement_loads_no_upper_layer_until_it_must():
    script = """
import sys
import numpy as np
from bcsm_rt import Measurement

Measurement(np.ones(4), 0, 8000, None, None, None, [1000], [0]).frequency_response(6)
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    assert {depth(name) for name in loaded if name.startswith("bcsm_rt.")} == {len(LAYERS)}


def test_the_processor_loads_neither_portaudio_nor_matplotlib():
    script = """
import sys
import numpy as np
import bcsm_rt

processor = bcsm_rt.StreamProcessor(64, 8000)
noise = np.random.default_rng(0).standard_normal(16_000)
processor.process(noise, noise)
processor.metrics, processor.impulse_response
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    assert "bcsm_rt._kernel" in loaded
    assert not {"sounddevice", "_sounddevice", "matplotlib"}.intersection(loaded)
