"""The manual's examples run, its links lead somewhere, and it leaves out no public name.

Each `python` block of a page is executed, in one namespace, and each `$ ` line of a `console`
block must exit 0, all in the page's order and in one folder of sample files. Other blocks, such
as `sh` and `text`, are not run: use them for what needs a sound card or an installation.
"""

import dataclasses
import doctest
import inspect
import os
import re
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from textwrap import dedent
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
import soundfile

import bcsm_rt
from bcsm_rt.estimation.diagnostics import findings
from bcsm_rt.simulate import noisy_scenario, random_path, speech_like

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
RATE = 16_000
FENCED = re.compile(r"^ *```(?P<language>\w*)[^\n]*\n(?P<body>.*?)^ *``` *$", re.M | re.S)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)", re.M)
LINK = re.compile(r"""\]\(([^)\s]+)|\b(?:src|href)="([^"]+)"|^\[[^\]]+\]: +(\S+)""", re.M)


def read(path):
    return path.read_text(encoding="utf-8")


def examples(page):
    """Language, code and the number of lines before it, for each block that is run."""
    text = read(page)
    return [
        (block["language"], dedent(block["body"]), text.count("\n", 0, block.start("body")))
        for block in FENCED.finditer(text)
        if block["language"] in ("python", "console")
    ]


def links(page):
    """The relative targets of a page's links and images."""
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", read(page)))
    targets = (urlsplit("".join(groups)) for groups in LINK.findall(prose))
    return [target for target in targets if not (target.scheme or target.netloc)]


def anchors(page):
    """The names that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ +(.*)", FENCED.sub("", read(page)), re.M)
    return {re.sub(r"[^\w\- ]", "", title.strip().lower()).replace(" ", "-") for title in headings}


def named(path):
    return path.relative_to(ROOT).as_posix()


@pytest.fixture
def samples(tmp_path, monkeypatch):
    """Work in a folder of the files that examples name, with this checkout's `bcsm-rt`."""
    rng = np.random.default_rng(0)
    scenario = noisy_scenario(
        speech_like(5 * RATE, rng), 0.5 * random_path(64, rng), rng, reference_snr_db=20
    )
    pair = np.column_stack([scenario.reference, scenario.observed])
    pair *= 0.5 / np.abs(pair).max()
    monkeypatch.chdir(tmp_path)
    soundfile.write("reference.wav", pair[:, 0], RATE)
    soundfile.write("observed.wav", pair[:, 1], RATE)
    soundfile.write("stereo.wav", pair, RATE)
    np.savetxt("truth.txt", scenario.truth)

    programs = tmp_path / "bin"
    programs.mkdir()
    for name, arguments in {"bcsm-rt": "-m bcsm_rt", "python": ""}.items():
        program = programs / name
        program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} {arguments} "$@"\n')
        program.chmod(0o755)
    monkeypatch.setenv("PATH", str(programs), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))


@pytest.mark.usefixtures("samples")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=named)
def test_the_examples_run(page):
    namespace = {"__name__": "__main__"}
    for language, code, line in examples(page):
        if language == "python":
            # Padded, so that a traceback gives the line of the page.
            exec(compile("\n" * line + code, page, "exec"), namespace)
            continue
        commands = COMMAND.findall(code)
        assert commands, f"the console block at line {line} has no `$ ` line"
        for command in commands:
            shell = ["bash", "-o", "pipefail", "-c", command]
            done = subprocess.run(shell, input=b"", capture_output=True, timeout=600)
            assert done.returncode == 0, f"$ {command}\n{done.stderr.decode(errors='replace')}"


@pytest.mark.parametrize("page", [page for page in PAGES if links(page)], ids=named)
def test_the_links_resolve(page):
    broken = []
    for link in links(page):
        target = page.parent / unquote(link.path) if link.path else page
        to_heading = link.fragment and target.suffix == ".md"
        if not target.exists() or (to_heading and unquote(link.fragment) not in anchors(target)):
            broken.append(link.geturl())
    assert not broken


def test_the_readme_leads_to_every_page():
    readme, *pages = PAGES
    assert {named(page) for page in pages} <= {link.path for link in links(readme)}


def test_the_reference_has_every_public_name():
    names = set(bcsm_rt.__all__)
    for kind in (bcsm_rt.Measurement, bcsm_rt.Finding, bcsm_rt.Metrics):
        names |= {field.name for field in dataclasses.fields(kind)}
    for kind in (bcsm_rt.Measurement, bcsm_rt.StreamProcessor):
        names |= {name for name in vars(kind) if not name.startswith("_")}
    for call in (bcsm_rt.measure, bcsm_rt.StreamProcessor):
        names |= inspect.signature(call).parameters.keys() - {"options"}
    quoted = re.findall(r"`([^`\n]+)`", FENCED.sub("", read(ROOT / "docs/api.md")))
    assert not names - set(re.findall(r"\w+", " ".join(quoted)))


@pytest.mark.parametrize("page", ["algorithm.md", "api.md", "measure.md"])
def test_each_finding_has_its_row(page):
    codes = set(re.findall(r'Finding\(\s*"(\w+)"', inspect.getsource(findings)))
    assert codes
    assert codes <= set(re.findall(r"^\| `(\w+)` \|", read(ROOT / "docs" / page), re.M))


@pytest.mark.usefixtures("samples")
@pytest.mark.parametrize(
    "source",
    [path for path in sorted(ROOT.glob("bcsm_rt/**/*.py")) if ">>> " in read(path)],
    ids=named,
)
def test_the_docstring_examples_hold(source):
    name = named(source).removesuffix(".py").removesuffix("/__init__").replace("/", ".")
    failed, attempted = doctest.testmod(import_module(name), verbose=False)
    assert attempted
    assert not failed
