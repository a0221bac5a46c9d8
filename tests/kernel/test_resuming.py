"""One kernel going on where another stopped, through its exported state."""

import numpy as np
import pytest

from ..plain import RECURSIONS
from .bare import HOP, kernel_for, run, signals_for


@pytest.mark.parametrize("references", [1, 2])
@pytest.mark.parametrize("at", [HOP - 5, HOP + 21])
@pytest.mark.parametrize("adapting", [True, False])
def test_a_state_resumes_bit_for_bit_in_a_fade_and_a_tail(adapting, at, references):
    signals, rng = signals_for(21, 5 * HOP, references, "float32"), np.random.default_rng(4)
    first, second = (kernel_for("shadow", 21, references, "float32", 30) for _ in range(2))
    first.freeze(not adapting)
    first.load_tail(rng.standard_normal(HOP))
    run(first, signals, stop=at - 10)
    first.load_foreground(rng.standard_normal((references, 21)), 4)
    run(first, signals, at - 10, at)
    second.import_state(first.export_state())
    assert run(second, signals, at).tobytes() == run(first, signals, at).tobytes()
    assert second.counters == first.counters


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
    state = first.export_state()
    run(second, signals)
    second.import_state(state | {"weights": state["weights"][0], "history": state["history"][0]})
    assert run(second, signals, 501).tobytes() == run(first, signals, 501).tobytes()
    assert second.counters == first.counters


def test_a_history_too_short_for_the_taps_has_zeros_before_it():
    reference, observed = signals_for(21, 600)
    first, second, expected = (kernel_for("nlms", 21) for _ in range(3))
    first.freeze()
    expected.freeze()
    run(first, (reference, observed), stop=300)
    state = first.export_state()
    second.import_state(state | {"history": state["history"][:, -7:]})
    reference[:293] = 0
    run(expected, (reference, observed), stop=300)
    second.freeze(False)
    expected.freeze(False)
    found = run(second, (reference, observed), 300)
    assert np.abs(found - run(expected, (reference, observed), 300)).max() < 1e-9


def test_a_state_that_does_not_fit_changes_nothing():
    kernel, other = kernel_for("nlms", 21), kernel_for("nlms", 21, 2)
    run(other, signals_for(21, 100, 2))
    with pytest.raises(ValueError, match=r"weights must have the shape \(1, 21\)"):
        kernel.import_state(other.export_state())
    assert kernel.counters[0] == 0
