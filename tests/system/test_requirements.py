"""The versions that pyproject.toml lets pip choose."""

import tomllib

from packaging.requirements import Requirement

from ..audio_files import ROOT


def test_the_window_never_gets_the_qt_that_draws_no_curves():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    window = map(Requirement, project["optional-dependencies"]["window"])
    (qt,) = (each for each in window if each.name.startswith("PySide6"))
    assert list(qt.specifier.filter(["6.9.0", "6.9.1", "6.9.2"])) == ["6.9.0", "6.9.2"]
