"""Two references, against the plain recursion on both channels' taps end to end."""

import numpy as np
import pytest

from bcsm_rt.supervisor.filtering import Settings

from ..plain import RECURSIONS, plain_filter
from .bare import HOP, kernel_for, run, signals_for, uneven_cuts

pytestmark = pytest.mark.usefixtures("instruction_set")


@pytest.mark.parametrize("taps", [1, 16, 131])
@pytest.mark.parametrize("name", RECURSIONS)
def test_matches_the_plain_recursion_in_any_blocks(name, taps):
    frames = 5001  # the history wraps round, and the last group is unfinished
    residual, weights, updates = plain_filter(
        *signals_for(taps, frames, 2), taps, **RECURSIONS[name]
    )
    for dtype, tolerance in ("float64", 1e-9), ("float32", 1e-4):
        signals = signals_for(taps, frames, 2, dtype)
        whole, split = (kernel_for(name, taps, 2, dtype) for _ in range(2))
        found = run(whole, signals)
        assert np.abs(found[1] - residual).max() < tolerance
        assert np.abs(whole.read_weights() - weights.reshape(2, taps)).max() < tolerance
        assert whole.counters[1] == updates
        assert run(split, signals, cuts=uneven_cuts(frames)).tobytes() == found.tobytes()
        assert split.counters == whole.counters


def test_both_share_the_delay_and_each_has_its_own_offset():
    reference, observed = signals_for(20, 2000, 2)
    late = np.pad(reference, [(77, 0), (0, 0)])[:2000]
    expected, _, _ = plain_filter(late, observed, 20, **RECURSIONS["auto"])
    offsets = {"reference_offset": 3, "second_reference_offset": -5}
    kernel = kernel_for("auto", 20, 2, max_delay=100, **offsets)
    kernel.load_weights(np.zeros((2, 20)), 77)
    assert np.abs(run(kernel, (reference + np.array([3, -5]), observed))[1] - expected).max() < 1e-9


def test_running_sums_survive_a_loud_passage_in_one_channel():
    reference, observed = signals_for(40, 3000, 2)
    reference[:, 0] *= 1e-7
    reference[1000:, 1] *= 1e-7
    observed[1000:] *= 1e-7
    options = {**RECURSIONS["nlms"], "regularization": 1e-20}
    expected, _, _ = plain_filter(reference, observed, 40, **options)
    found = run(kernel_for("nlms", 40, 2, regularization=1e-20), (reference, observed))[1]
    assert np.abs(found - expected)[2000:].max() < 1e-15


def test_the_hop_buffer_holds_each_signal_without_its_bad_samples():
    reference, observed = signals_for(8, HOP, 2)
    reference[5, 1], reference[9, 0] = np.nan, np.inf
    kernel = kernel_for("nlms", 8, 2)
    _, residual = run(kernel, (reference, observed))
    clean = np.nan_to_num(reference, posinf=0)
    assert np.array_equal(kernel.hop_buffer, [*clean.T, observed, residual])
    assert kernel.counters[2] == 2


def test_a_run_away_restarts_both_channels():
    kernel = kernel_for("nlms", 8, 2, step=50)
    run(kernel, signals_for(8, 64 * 16, 2))
    kernel.steer(Settings())
    assert kernel.counters[3] > 0
    kernel.load_weights(np.full((2, 8), 1e40), 0)
    assert np.isfinite(run(kernel, signals_for(8, 32, 2))).all()
    assert not kernel.export_state()["weights"].any()


def test_wrong_shapes_are_refused():
    kernel, block = kernel_for("nlms", 8, 2), np.zeros((10, 2))
    assert kernel.accepts(block, 2)
    assert not kernel.accepts(block)
    for wrong in block[:, 0].copy(), np.zeros((10, 3)), np.asfortranarray(block):
        with pytest.raises(TypeError, match=r"\(frames, 2\)"):
            kernel.process(wrong, np.zeros(10), None)
    for shape in (16,), (1, 8), (8, 2):
        with pytest.raises(ValueError, match=r"shape \(2, 8\)"):
            kernel.load_weights(np.zeros(shape), 0)
    with pytest.raises(ValueError, match="1 or 2 references"):
        kernel_for("nlms", 8, 3)
