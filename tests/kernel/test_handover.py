"""One kernel going on where another stopped: through a saved state, or by `succeed`."""

import numpy as np
import pytest

from ..plain import RECURSIONS
from .bare import HOP, kernel_for, run, signals_for

FIRST_FORMAT = (
    *("frames", "updates", "bad_samples", "recoveries", "strikes", "updated", "observed_energy"),
    *("residual_energy", "observed_peak", "scale", "inverse_scale", "loaded_norm", "norm"),
    *("mean_norm", "error_power", "noise_var", "energy_peak", "lags"),
    *("gains", "observed_squares", "residual_squares", "weights", "history", "tape", "delay"),
    "adapting",
)


@pytest.mark.parametrize("references", [1, 2])
@pytest.mark.parametrize("at", [HOP - 5, HOP + 21])
@pytest.mark.parametrize("adapting", [True, False])
def test_a_state_resumes_bit_for_bit_in_a_fade_a_tail_or_a_stall(adapting, at, references):
    signals, rng = signals_for(21, 5 * HOP, references, "float32"), np.random.default_rng(4)
    first, second = (kernel_for("shadow", 21, references, "float32", 30) for _ in range(2))
    first.adapting = adapting
    for number in 0, 3:
        first.load_tail(number * HOP, rng.standard_normal(HOP))
    run(first, signals, stop=at - 10)
    first.load_foreground(rng.standard_normal((references, 21)), 4)
    run(first, signals, at - 10, at)
    second.import_state(first.export_state())
    assert run(second, signals, at).tobytes() == run(first, signals, at).tobytes()
    assert second.counters == first.counters
    assert second.counters[-1] == 3


@pytest.mark.parametrize("references", [1, 2])
@pytest.mark.parametrize("at", [HOP - 5, HOP + 21])
@pytest.mark.parametrize("name", RECURSIONS)
def test_a_state_of_each_recursion_resumes_bit_for_bit(name, at, references):
    signals = signals_for(21, 5 * HOP, references, "float32")
    first, second = (kernel_for(name, 21, references, "float32", 30) for _ in range(2))
    run(first, signals, stop=at - 10)
    first.load_weights(np.random.default_rng(4).standard_normal((references, 21)), 4)
    run(first, signals, at - 10, at)
    second.import_state(first.export_state())
    assert run(second, signals, at).tobytes() == run(first, signals, at).tobytes()
    assert second.counters == first.counters


@pytest.mark.parametrize("max_delay", [5, 40, 3000])
def test_a_state_of_the_first_format_resumes_whatever_its_historys_length(max_delay):
    signals = signals_for(21, 1000)
    first, second = (kernel_for("auto", 21, max_delay=reach) for reach in (40, max_delay))
    first.load_weights(np.zeros((1, 21)), 5)
    run(first, signals, stop=501)
    state = {name: first.export_state()[name] for name in FIRST_FORMAT}
    second.load_tail(0, np.ones(HOP))
    run(second, signals)
    second.import_state(state | {"weights": state["weights"][0], "history": state["history"][0]})
    assert run(second, signals, 501).tobytes() == run(first, signals, 501).tobytes()
    assert second.counters == first.counters


def test_a_history_too_short_for_the_taps_has_zeros_before_it():
    reference, observed = signals_for(21, 600)
    first, second, expected = (kernel_for("nlms", 21) for _ in range(3))
    first.adapting = expected.adapting = False
    run(first, (reference, observed), stop=300)
    state = first.export_state()
    second.import_state(state | {"history": state["history"][:, -7:]})
    reference[:293] = 0
    run(expected, (reference, observed), stop=300)
    second.adapting = expected.adapting = True
    found = run(second, (reference, observed), 300)
    assert np.abs(found - run(expected, (reference, observed), 300)).max() < 1e-9


def test_a_state_that_does_not_fit_changes_nothing():
    kernel, other = kernel_for("nlms", 21), kernel_for("nlms", 21, 2)
    run(other, signals_for(21, 100, 2))
    with pytest.raises(ValueError, match=r"weights must have the shape \(1, 21\)"):
        kernel.import_state(other.export_state())
    assert kernel.counters[0] == 0


@pytest.mark.parametrize("references", [1, 2])
@pytest.mark.parametrize("taps", [5, 70])
@pytest.mark.parametrize("name", ["nlms", "I", "auto"])
def test_a_successor_goes_on_as_if_it_had_heard_the_whole_stream(name, taps, references):
    signals, at = signals_for(21, 5000, references), 4603
    first = kernel_for(name, 21, references, max_delay=100)
    second, witness = (kernel_for(name, taps, references, max_delay=20) for _ in range(2))
    for kernel in first, witness:
        run(kernel, signals, stop=at)
    first.adapting = False
    second.succeed(first)
    assert (second.counters, second.adapting) == (first.counters, False)
    assert np.array_equal(second.tape, first.tape)

    second.adapting = True
    for kernel in second, witness:
        kernel.load_weights(np.full((references, taps), 0.1), 13)
    assert np.abs(run(second, signals, at) - run(witness, signals, at)).max() < 1e-9


@pytest.mark.parametrize("other", [{"references": 2}, {"dtype": "float32"}, {"hop": 128}])
def test_only_a_like_kernel_can_be_succeeded(other):
    with pytest.raises(ValueError, match="same references, hop and dtype"):
        kernel_for("nlms", 8).succeed(kernel_for("nlms", 8, **other))
