"""Imports point one way, and embedding the processor loads nothing that it does not need."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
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
    {"driven", "canceller"},
    {"processor"},
    {"state"},
    {"supervisor"},
    {"estimation"},
]
ESTIMATION_LAYERS = ["diagnostics", "recording", "residual", "response", "noise", "delay", "dsp"]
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


def imports_by_module():
    for path in sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        names = imports(path.read_text(encoding="utf-8"), module.rpartition(".")[0])
        yield module.removesuffix(".__init__"), list(names)


def test_no_module_imports_from_a_layer_above_it():
    pairs = [(module, name) for module, names in imports_by_module() for name in names]
    upward = [f"{module} imports {name}" for module, name in pairs if depth(name) < depth(module)]
    assert sorted(upward) == LATE_IMPORTS


def test_no_estimator_imports_from_a_folder_above_it():
    def rank(name):
        folder = name.split(".")[2]
        return ESTIMATION_LAYERS.index(folder) if folder in ESTIMATION_LAYERS else -1

    for module, names in imports_by_module():
        for name in names:
            if all(each.startswith("bcsm_rt.estimation.") for each in (module, name)):
                assert rank(name) >= rank(module), f"{module} imports {name}"


def test_no_import_runs_in_a_circle():
    graph = dict(imports_by_module())
    sources = {
        module: {name if name in graph else name.rpartition(".")[0] for name in names} - {module}
        for module, names in graph.items()
    }
    assert len(list(TopologicalSorter(sources).static_order())) >= len(graph)


def test_no_module_reaches_into_a_processor():
    private = {name for name in dir(bcsm_rt.StreamProcessor(1)) if re.match("_[^_]", name)}
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and node.attr in private:
                is_own = ast.unparse(node.value) in ("self", "super()") or path.name == "driven.py"
                assert is_own, f"{path.name} reads {ast.unparse(node)}"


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
