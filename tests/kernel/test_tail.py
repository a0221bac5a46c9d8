"""What the shadow rule adds to a head's output: the tail, and the fade after a new foreground."""

import numpy as np
import pytest

from ..plain import RECURSIONS, plain_filter
from ..plain_output import plain_shadow
from .bare import HOP, SAMPLERATE, SHADOW, kernel_for, run, shadow_weights, signals_for, uneven_cuts

pytestmark = pytest.mark.usefixtures("instruction_set")


def unguarded(taps, references=1, **options):
    """A frozen kernel, whose estimate is the plain sum of head, tail and fade."""
    kernel = kernel_for("shadow", taps, references, **options)
    kernel.freeze()
    return kernel


def silence(frames):
    return np.zeros(frames), np.zeros(frames)


@pytest.mark.parametrize("references", [1, 2])
def test_the_recursion_sees_the_observed_signal_less_the_tail(references):
    frames = 12 * HOP
    reference, head = signals_for(21, frames, references)
    tail = np.random.default_rng(2).standard_normal(frames + HOP)
    observed = head + tail[:frames]
    _, weights, _ = plain_filter(reference, head, 21, **RECURSIONS["auto"])
    foreground = np.zeros((references, 21))
    residual, *_ = plain_shadow(reference, observed, foreground, SAMPLERATE, **SHADOW, tail=tail)

    def through(cuts):
        kernel = kernel_for("shadow", 21, references)

        def load():
            kernel.load_tail(tail[kernel.frames :][:HOP])

        load()
        return kernel, run(kernel, (reference, observed), cuts=cuts, on_hop=load)

    kernel, found = through(())
    assert np.abs(found[1] - residual).max() < 1e-9
    assert np.array_equal(found[1], observed - found[0])
    assert np.abs(shadow_weights(kernel).ravel() - weights).max() < 1e-9
    counters = kernel.counters
    assert counters.observed_energy == pytest.approx(observed @ observed)
    assert counters.residual_energy == pytest.approx(residual @ residual)
    assert through(uneven_cuts(frames))[1].tobytes() == found.tobytes()


def test_bad_samples_in_a_tail_count_as_zero():
    kernel, tail = unguarded(8), np.ones(HOP)
    tail[3:6] = np.nan, np.inf, -1e200
    kernel.load_tail(tail)
    assert np.array_equal(run(kernel, silence(HOP))[0], tail == 1)
    assert kernel.counters.recoveries == 0


def test_a_shadow_that_runs_away_is_restarted_and_the_tail_stays():
    kernel, ones = kernel_for("shadow", 8), np.ones(HOP)
    kernel.import_state(kernel.export_state() | {"weights": np.full((1, 8), 1e40)})
    kernel.load_tail(ones)
    assert (run(kernel, (ones, ones))[0, 16:] == 1).all()
    assert kernel.counters.recoveries == 1


def test_a_tail_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="256 samples"):
        unguarded(8).load_tail(np.zeros(9))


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
        weights.append(kernel.mixed_weights())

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
