"""The filter as other processors get it: NEON under emulation, and AVX-512's 64-byte vectors."""

import ast
import os
import re
import shlex
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from bcsm_rt.estimation.delay.model import DelayModel
from bcsm_rt.estimation.dsp.fractional_delay import sincs

from ..plain import RECURSIONS, plain_filter
from ..plain_output import plain_shadow
from ..tracking import test_tracker
from .bare import SAMPLERATE, SHADOW, kernel_for, recursion, signals_for

TESTS = Path(__file__).parent
EXT = TESTS.parents[1] / "ext"
# Long enough for the history to wrap round at every length that is tested.
FRAMES = 6001
UNEVEN_BLOCKS = (1, 7, 0, 16, 33, 2, 15, 500, 17, 64, 3)


def compile_driver(compiler, source, folder, *options):
    """Build with the flags of setup.py, on which the identical bits depend."""
    flags = re.search(
        r"^FLAGS = (\[.*?\])", (TESTS.parents[1] / "setup.py").read_text(), re.M | re.S
    )
    program = folder / "driver"
    sources = [TESTS / "cross_driver.c", source, EXT / "fft/fft.c", *EXT.glob("tracking/**/*.c")]
    command = [*compiler, *ast.literal_eval(flags[1]), *options, "-I", EXT, *sources, "-lm"]
    subprocess.run([*command, "-o", program], check=True)
    return program


def aarch64(folder):
    compiler, emulator = "aarch64-linux-gnu-gcc", "qemu-aarch64"
    if not (shutil.which(compiler) and shutil.which(emulator)):
        pytest.skip(f"needs {compiler} and {emulator} (Debian: gcc-aarch64-linux-gnu, qemu-user)")
    return [emulator, compile_driver([compiler], EXT / "kernel/isa/portable.c", folder, "-static")]


def wide(folder):
    compiler = shlex.split(os.environ.get("CC", "cc"))
    if not shutil.which(compiler[0]):
        pytest.skip("needs a C compiler")
    options = ["-Wno-psabi", *shlex.split(os.environ.get("CFLAGS", ""))]
    return [compile_driver(compiler, TESTS / "cross_wide.c", folder, *options)]


def prebuilt(_):
    """One that was built elsewhere, as .ci/cross does for Windows."""
    return shlex.split(os.environ["BCSM_RT_DRIVER"])


@pytest.fixture(
    params=[prebuilt] if "BCSM_RT_DRIVER" in os.environ else [aarch64, wide], scope="module"
)
def driver(request, tmp_path_factory):
    """The command that starts cross_driver.c."""
    return request.param(tmp_path_factory.mktemp("driver"))


@cache
def plainly(name, taps, references):
    reference, observed = signals_for(taps, FRAMES, references)
    if name == "shadow":
        foreground = np.zeros((references, taps))
        plain = plain_shadow(reference, observed, foreground, SAMPLERATE, **SHADOW)
        return observed, plain.residual, plain.own_weights, plain.updates
    return observed, *plain_filter(reference, observed, taps, **RECURSIONS[name])


def run(driver, rule, settings, taps, references, dtype, blocks):
    """What the driver wrote, as one record."""
    signals = np.vstack([each.T for each in signals_for(taps, FRAMES, references, dtype)])
    given = np.array(settings, np.float64).tobytes() + signals.tobytes()
    command = [*driver, rule, dtype, *map(str, (taps, references, FRAMES, *blocks))]
    layout = [
        ("estimate", dtype, (FRAMES,)),
        ("residual", dtype, (FRAMES,)),
        ("weights", np.float64, (references * taps,)),
        ("updates", np.int64),
    ]
    (record,) = np.frombuffer(subprocess.check_output(command, input=given), layout)
    return record


@pytest.mark.parametrize(("taps", "references"), [(1, 1), (16, 1), (131, 1), (1000, 1), (21, 2)])
@pytest.mark.parametrize("name", [*RECURSIONS, "shadow"])
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-9), ("float32", 1e-4)])
def test_matches_the_plain_recursion_in_any_blocks(
    driver, name, taps, references, dtype, tolerance
):
    observed, residual, weights, updates = plainly(name, taps, references)
    case = (driver, *recursion(name), taps, references, dtype)
    found = run(*case, [FRAMES])
    assert np.abs(found["residual"] - residual).max() < tolerance
    assert np.abs(found["estimate"] - (observed - residual)).max() < tolerance
    assert np.abs(found["weights"] - weights).max() < tolerance
    assert found["updates"] == updates
    assert run(*case, UNEVEN_BLOCKS).tobytes() == found.tobytes()


@pytest.mark.parametrize("taps", [5, 131])
def test_a_steered_update_matches_this_processors_kernel(driver, taps):
    changes = {"reference_offset": 0.01, "noise_share": 0.002}
    _, residual = kernel_for("auto", taps, **changes).process(*signals_for(taps, FRAMES), None)
    case = (driver, *recursion("auto", **changes), taps, 1, "float64")
    found = run(*case, [FRAMES])
    assert np.abs(found["residual"] - residual).max() < 1e-9
    assert run(*case, UNEVEN_BLOCKS).tobytes() == found.tobytes()


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("size", [512, 2048, 8192, 7680])
def test_the_fft_matches_numpy(driver, size, dtype):
    samples = np.random.default_rng(0).standard_normal(size).astype(dtype)
    written = subprocess.check_output([*driver, "fft", dtype, str(size)], input=samples.tobytes())
    spectrum, again = np.split(np.frombuffer(written, dtype), [size + 2])
    expected, tolerance = np.fft.rfft(np.float64(samples)), 20 * np.finfo(dtype).eps
    assert np.abs(spectrum[::2] + 1j * spectrum[1::2] - expected).max() < tolerance * size**0.5
    assert np.abs(again - samples).max() < tolerance


@pytest.mark.parametrize("references", [1, 2])
def test_the_whole_filter_matches_this_processors_in_any_blocks(driver, references):
    clock, taps = DelayModel(40.3, 2e-4), 2900
    rows, truth = test_tracker.scene(references, taps, clock, "talker", noise=1e-4)
    expected = test_tracker.process(test_tracker.filter_for(truth / 2, clock, 1e-4), rows)[1]
    given = [sincs(), truth / 2, np.float64(rows[:-1].T), np.float64(rows[-1])]
    sizes = taps, references, rows.shape[1]
    found, uneven = (
        subprocess.check_output(
            [*driver, "filter", *map(str, (*sizes, *blocks))],
            input=b"".join(array.tobytes() for array in given),
        )
        for blocks in ([1 << 20], UNEVEN_BLOCKS)
    )
    assert np.abs(np.frombuffer(found) - expected).max() < 1e-3 * rows[-1].max()
    assert uneven == found
