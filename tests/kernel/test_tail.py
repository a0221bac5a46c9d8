"""What the shadow rule adds to a head's output: the tail, and the fade after a new foreground."""

import numpy as np
import pytest

from bcsm_rt.metrics import Counters

from ..plain import RECURSIONS, plain_filter
from ..plain_output import plain_shadow
from .bare import HOP, SAMPLERATE, SHADOW, kernel_for, run, shadow_weights, signals_for, uneven_cuts

pytestmark = pytest.mark.usefixtures("instruction_set")


def stalls(kernel):
    return Counters(*kernel.counters).stalls


def unguarded(taps, references=1, **options):
    """A frozen kernel, whose estimate is the plain sum of head, tail and fade."""
    kernel = kernel_for("shadow", taps, references, **options)
    kernel.adapting = False
    return kernel


def silence(frames):
    return np.zeros(frames), np.zeros(frames)


@pytest.mark.parametrize("references", [1, 2])
@pytest.mark.parametrize("hop", [256, 100])
def test_the_recursion_sees_the_observed_signal_less_the_tail(hop, references):
    frames = 12 * hop
    reference, head = signals_for(21, frames, references)
    tail = np.random.default_rng(2).standard_normal(frames + 8 * hop)
    observed = head + tail[:frames]
    _, weights, _ = plain_filter(reference, head, 21, **RECURSIONS["auto"])
    foreground = np.zeros((references, 21))
    residual, *_ = plain_shadow(reference, observed, foreground, SAMPLERATE, **SHADOW, tail=tail)

    def through(cuts):
        kernel = kernel_for("shadow", 21, references, hop=hop)

        def load(frame):
            kernel.load_tail(frame, tail[frame : frame + hop])

        for ahead in range(8):
            load(ahead * hop)
        signals = reference, observed
        return kernel, run(
            kernel, signals, cuts=cuts, on_hop=lambda: load(kernel.counters[0] + 7 * hop)
        )

    kernel, found = through(())
    assert np.abs(found[1] - residual).max() < 1e-9
    assert np.array_equal(found[1], observed - found[0])
    assert np.abs(shadow_weights(kernel).ravel() - weights).max() < 1e-9
    counters = Counters(*kernel.counters)
    assert counters.observed_energy == pytest.approx(observed @ observed)
    assert counters.residual_energy == pytest.approx(residual @ residual)
    assert counters.stalls == 0
    assert through(uneven_cuts(frames))[1].tobytes() == found.tobytes()


def test_a_missing_tail_dies_away_and_each_hop_of_it_is_counted_once():
    kernel = unguarded(8)
    kernel.load_tail(0, np.ones(HOP))
    estimate, _ = run(kernel, silence(11 * HOP), cuts=uneven_cuts(11 * HOP))
    assert (estimate[:HOP] == 1).all()
    assert np.abs(np.diff(estimate)).max() < 0.025
    assert np.abs(estimate[2 * HOP :]).max() < 0.01  # nor does the ring play hop 0 again
    assert stalls(kernel) == 10


def test_hops_before_the_first_tail_are_no_stalls():
    kernel = unguarded(8)
    kernel.load_tail(2 * HOP, np.ones(HOP))
    assert np.array_equal(run(kernel, silence(3 * HOP))[0], np.repeat([0, 0, 1], HOP))
    assert stalls(kernel) == 0


def test_a_late_tail_counts_from_the_next_sample_and_a_past_one_is_ignored():
    kernel, ramp = unguarded(8), np.arange(1.0, HOP + 1)
    run(kernel, silence(8 * HOP + 37))
    kernel.load_tail(8 * HOP, ramp)
    kernel.load_tail(0, -ramp)
    assert np.array_equal(run(kernel, silence(HOP - 37))[0], ramp[37:])


def test_a_dropped_tail_leaves_no_trace():
    signals = signals_for(8, 3 * HOP)
    kernel = kernel_for("shadow", 8)
    kernel.load_tail(HOP, np.ones(HOP))
    kernel.drop_tail()
    assert run(kernel, signals).tobytes() == run(kernel_for("shadow", 8), signals).tobytes()
    assert stalls(kernel) == 0


def test_bad_samples_in_a_tail_count_as_zero():
    kernel, tail = unguarded(8), np.ones(HOP)
    tail[3:6] = np.nan, np.inf, -1e200
    kernel.load_tail(0, tail)
    assert np.array_equal(run(kernel, silence(HOP))[0], tail == 1)
    assert Counters(*kernel.counters).recoveries == 0


def test_a_shadow_that_runs_away_is_restarted_and_the_tail_stays():
    kernel, ones = kernel_for("shadow", 8), np.ones(HOP)
    kernel.import_state(kernel.export_state() | {"weights": np.full((1, 8), 1e40)})
    kernel.load_tail(0, ones)
    assert (run(kernel, (ones, ones))[0, 16:] == 1).all()
    assert Counters(*kernel.counters).recoveries == 1


@pytest.mark.parametrize(
    ("frame", "length", "cause"),
    [(8 * HOP, HOP, "7 hops"), (5, HOP, "multiple"), (-HOP, HOP, "multiple"), (0, 9, "shape")],
)
def test_a_tail_that_does_not_fit_is_refused(frame, length, cause):
    with pytest.raises(ValueError, match=cause):
        unguarded(8).load_tail(frame, np.zeros(length))


@pytest.mark.parametrize("references", [1, 2])
@pytest.mark.parametrize(("at", "delay"), [(512, 0), (519, 0), (527, 9)])
def test_a_new_foreground_fades_its_step_out(at, delay, references):
    signals = signals_for(21, 700, references)
    old, new = np.random.default_rng(3).standard_normal((2, references, 21))
    estimates, weights = [], []
    for fades, cuts in (False, ()), (True, ()), (True, uneven_cuts(700)):
        kernel = unguarded(21, references, max_delay=9)
        kernel.load_weights(old, 0)
        run(kernel, signals, stop=at)
        (kernel.load_foreground if fades else kernel.load_weights)(new, delay)
        estimates.append(run(kernel, signals, start=at, cuts=cuts)[0])
        weights.append(kernel.read_weights())

    past = signals[0].reshape(700, -1)[:at][::-1].T
    step = np.sum(old * past[:, :21]) - np.sum(new * past[:, delay : delay + 21])
    ramp = np.maximum(47 - np.arange(700 - at), 0) / 48
    assert np.abs(estimates[1] - estimates[0] - step * ramp).max() < 1e-9
    assert np.abs(weights[1] - weights[0]).max() < 1e-9
    assert estimates[2].tobytes() == estimates[1].tobytes()


def test_foregrounds_in_quick_succession_make_no_click():
    kernel, ones, estimates = unguarded(1), np.ones(10), []
    for weight in 1.0, -1.0, 0.5, 1.0:
        (kernel.load_foreground if estimates else kernel.load_weights)([[weight]], 0)
        estimates.extend(run(kernel, (ones, ones))[0])
    estimates.extend(run(kernel, (np.ones(40), np.ones(40)))[0])
    assert np.abs(np.diff(estimates)).max() < 0.05
    assert estimates[-1] == 1
