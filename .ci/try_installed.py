"""Use an installed bcsm-rt as a newcomer would. It writes into the current folder."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import soundfile

import bcsm_rt

RATE = 16_000


def run(*arguments):
    subprocess.run([Path(sys.executable).with_name("bcsm-rt"), *arguments], check=True)


package = Path(bcsm_rt.__file__).parent
assert package.is_relative_to(sys.prefix), f"{package} is not the installed copy"
modules = [source.stem for source in Path(__file__).parents[1].glob("ext/*.pyx")]
for name in ["py.typed", *(f"{module}.pyi" for module in modules)]:
    assert (package / name).is_file(), f"{name} was not shipped"
for module in modules:
    import_module(f"bcsm_rt.{module}")

run("--version")
run("demo", "--duration", "1")

reference = 0.1 * np.random.default_rng(0).standard_normal(4 * RATE)
observed = np.convolve(reference, [0, 0, 0.5, -0.3, 0.1])[: len(reference)]
soundfile.write("pair.wav", np.column_stack([reference, observed]), RATE)
run("process", "pair.wav", "--taps", "64", "-o", "residual.wav", "--plot", "report.png")
residual, _ = soundfile.read("residual.wav")
assert len(residual) == len(observed)
assert residual[-RATE:].std() < 0.1 * observed.std(), "the echo was not removed"
assert Path("report.png").read_bytes().startswith(b"\x89PNG")
