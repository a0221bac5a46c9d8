"""The shadow rule: two filters, the choice between them, and the guard."""

from functools import cache

import numpy as np
import pytest

from ..plain_output import changing_scene, plain_shadow
from .bare import HOP, SAMPLERATE, SHADOW, kernel_for, run, shadow_weights, signals_for, uneven_cuts

pytestmark = pytest.mark.usefixtures("instruction_set")
TAPS = 21


@cache
def scene(references, tailed=False, offset=0.0, dull=False):
    """The signals, the foreground, and the tail, which runs on to the end of a later hop."""
    reference, observed, path = changing_scene(TAPS, references, SAMPLERATE, dull)
    tail = 0.3 * np.random.default_rng(2).standard_normal(len(observed) + 2 * HOP) * tailed
    observed = np.where(observed == 0, 0, observed + tail[: len(observed)] + offset)
    return (reference, observed), path, tail if tailed else None


@cache
def plainly(references, tailed=False, offset=0.0, dull=False, noise=0.0):
    signals, path, tail = scene(references, tailed, offset, dull)
    options = {"tail": tail, "offset": offset, "foreground_noise": noise}
    return plain_shadow(*signals, path, SAMPLERATE, **SHADOW, **options)


def kernel_with(foreground, dtype="float64", **changes):
    kernel = kernel_for("shadow", foreground.shape[1], len(foreground), dtype, **changes)
    kernel.load_weights(foreground, 0)
    return kernel


def run_with_tail(kernel, signals, tail, start=0, stop=None, cuts=()):
    def load():
        frame = kernel.counters[0]
        kernel.load_tail(tail[frame : frame + HOP])

    if tail is not None and start == 0:
        load()
    return run(kernel, signals, start, stop, cuts, None if tail is None else load)


@pytest.mark.parametrize(
    ("tailed", "offset", "dull", "noise"),
    [
        (False, 0.0, False, 0.0),
        (True, 0.0, False, 0.0),
        (True, 0.25, False, 0.01),
        (False, 0.0, True, 0.0),
    ],
)
@pytest.mark.parametrize("references", [1, 2])
def test_matches_the_plain_twin_as_the_lead_changes_hands(references, tailed, offset, dull, noise):
    signals, path, tail = scene(references, tailed, offset, dull)
    plain = plainly(references, tailed, offset, dull, noise)
    taken = np.flatnonzero(plain.shares == 1)[0]
    assert taken > SAMPLERATE
    assert (plain.shares[taken:] == 0).any()
    assert plain.withheld.max() > 0.5
    assert plain.restarts > 0

    kernel = kernel_with(
        path, observed_offset=offset, estimate_offset=offset, foreground_noise=noise
    )
    estimate, residual = run_with_tail(kernel, signals, tail)
    assert np.abs(residual - plain.residual).max() < 1e-9
    assert np.array_equal(residual, signals[1] - estimate)
    assert np.abs(kernel.mixed_weights().ravel() - plain.weights).max() < 1e-9
    assert kernel.shadow == pytest.approx((plain.shares[-1], plain.mean_older_error))
    assert kernel.counters.updates == plain.updates


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("references", [1, 2])
def test_block_cuts_change_no_bit(references, dtype):
    signals, path, tail = scene(references, True)
    signals = [each.astype(dtype) for each in signals]
    whole, split = (kernel_with(path, dtype) for _ in range(2))
    found = run_with_tail(split, signals, tail, cuts=uneven_cuts(len(signals[1])))
    assert found.tobytes() == run_with_tail(whole, signals, tail).tobytes()
    assert split.read_weights().tobytes() == whole.read_weights().tobytes()
    assert (split.counters, split.shadow) == (whole.counters, whole.shadow)


@pytest.mark.parametrize("references", [1, 2])
def test_a_state_from_inside_a_group_and_a_crossfade_resumes_bit_for_bit(references):
    signals, path, tail = scene(references, True)
    at = np.flatnonzero(plainly(references, True).shares)[0] + 5
    first, second = kernel_with(path), kernel_for("shadow", TAPS, references)
    run_with_tail(first, signals, tail, stop=at)
    assert at % 16
    assert 0 < first.shadow[0] < 1
    second.import_state(first.export_state())
    expected = run_with_tail(first, signals, tail, at)
    assert run_with_tail(second, signals, tail, at).tobytes() == expected.tobytes()
    assert (second.counters, second.shadow) == (first.counters, first.shadow)


WRONG = {
    "negated": np.negative,
    "doubled and more": lambda path: 2.2 * path,
    "random": lambda path: np.random.default_rng(3).standard_normal(path.shape),
    "huge": lambda path: 1e12 * path,
    "overflowing": lambda path: 1e38 * path,
    "not a number": lambda path: np.nan * path,
}


@pytest.mark.parametrize("step", [0, 0.3])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("dull", [False, True])
@pytest.mark.parametrize("wrong", WRONG)
def test_no_foreground_makes_half_a_second_a_decibel_louder(wrong, dull, dtype, step):
    (reference, _), path, _ = scene(1, dull=dull)
    observed = np.convolve(reference, path[0])[: len(reference)]
    signals, half = (reference.astype(dtype), observed.astype(dtype)), SAMPLERATE // 2
    kernel = kernel_with(WRONG[wrong](path), dtype, step=step)
    residuals = [run(kernel, signals, stop=SAMPLERATE)[1]]
    # Wrong weights also arrive while right ones have earned the guard's trust.
    kernel.load_weights(path, 0)
    residuals.append(run(kernel, signals, SAMPLERATE, 2 * SAMPLERATE)[1])
    kernel.load_foreground(WRONG[wrong](path), 0)
    residuals.append(run(kernel, signals, 2 * SAMPLERATE)[1])

    sums = np.cumsum(np.square([np.hstack(residuals), observed]), axis=1)
    left, heard = sums[:, half:] - sums[:, :-half]
    assert (left / heard).max() < 10**0.1


@pytest.mark.parametrize("wrong", WRONG)
def test_digital_silence_stays_silent(wrong):
    (reference, observed), path, _ = scene(1)
    observed = np.where(np.arange(len(observed)) // 1000 % 2, observed, 0)
    residual = run(kernel_with(WRONG[wrong](path)), (reference, observed))[1]
    # One zero alone may be a signal's crossing.
    silent = (observed == 0) & (np.pad(observed, (1, 0))[:-1] == 0)
    assert not residual[silent].any()


@pytest.mark.parametrize("references", [1, 2])
def test_a_frozen_kernel_is_a_fixed_convolution_with_no_guard(references):
    signals, path, _ = scene(references)
    frames, wrong = len(signals[1]), -5 * path
    kernel = kernel_with(wrong)
    kernel.freeze()
    channels = signals[0].reshape(frames, -1).T
    expected = sum(np.convolve(*pair)[:frames] for pair in zip(channels, wrong, strict=True))
    assert np.abs(run(kernel, signals)[0] - expected).max() < 1e-9
    assert np.array_equal(kernel.read_weights(), wrong)


def test_a_kernel_frozen_in_a_crossfade_convolves_with_the_mixture_of_weights():
    signals, path, _ = scene(1)
    at, kernel = np.flatnonzero(plainly(1).shares)[0] + 5, kernel_with(path)
    run(kernel, signals, stop=at)
    kernel.freeze()
    assert 0 < kernel.shadow[0] < 1
    expected = np.convolve(signals[0], kernel.mixed_weights()[0])[at : len(signals[1])]
    assert np.abs(run(kernel, signals, at)[0] - expected).max() < 1e-9


@pytest.mark.parametrize("references", [1, 2])
@pytest.mark.parametrize("delay", [30, 31, 37, 29, 23, 0, 60])
def test_a_new_foreground_leaves_the_shadows_weights_at_their_lags(delay, references):
    kernel = kernel_for("shadow", TAPS, references, max_delay=60)
    old, new = np.random.default_rng(3).standard_normal((2, references, TAPS))
    kernel.load_weights(old, 30)
    run(kernel, signals_for(TAPS, 16 * 11, references))
    before = kernel.export_state()
    kernel.load_foreground(new, delay)
    after = kernel.export_state()
    assert kernel.delay == delay
    assert np.array_equal(after["foreground"], new)
    assert after["scale"] == before["scale"]
    for name in "weights", "newer", "older":
        by_lag = np.pad(before[name], [(0, 0), (30, 30)])
        assert np.array_equal(after[name], by_lag[:, delay : delay + TAPS])


@pytest.mark.parametrize("at", [512, 519])
def test_a_new_foreground_at_the_same_delay_leaves_the_recursion_alone(at):
    signals = signals_for(TAPS, 704)
    loaded, witness = (kernel_for("shadow", TAPS) for _ in range(2))
    run(witness, signals)
    run(loaded, signals, stop=at)
    loaded.load_foreground(np.random.default_rng(3).standard_normal((1, TAPS)), 0)
    run(loaded, signals, at)
    assert shadow_weights(loaded).tobytes() == shadow_weights(witness).tobytes()


@pytest.mark.parametrize("name", ["nlms", "II", "auto"])
def test_only_a_shadow_filter_takes_a_foreground(name):
    kernel = kernel_for(name, 8)
    with pytest.raises(ValueError, match="only a shadow filter"):
        kernel.load_foreground(np.ones((1, 8)), 0)
    assert not kernel.read_weights().any()
