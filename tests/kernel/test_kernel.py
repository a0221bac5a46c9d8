"""The kernel against the plain recursion, on every instruction set that this CPU has."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcsm_rt import StreamProcessor

from ..plain import RECURSIONS, noisy_pair, plain_filter
from .bare import kernel_for, run, signals_for

pytestmark = pytest.mark.usefixtures("instruction_set")


def fixed(taps, name, **options):
    options = {"dtype": "float64", "delay": 0, **RECURSIONS[name], **options}
    return StreamProcessor(taps, noise_cap=False, **options)


@pytest.mark.parametrize("taps", [1, 5, 16, 131, 1000])
@pytest.mark.parametrize("name", RECURSIONS)
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-9), ("float32", 2e-5)])
def test_matches_the_plain_recursion(name, taps, dtype, tolerance):
    reference, observed, _ = noisy_pair(taps, 3001)
    residual, weights, updates = plain_filter(reference, observed, taps, **RECURSIONS[name])
    processor = fixed(taps, name, dtype=dtype)
    _, found = processor.process(reference, observed)
    assert np.abs(found - residual).max() < tolerance
    assert np.abs(processor.weights - weights).max() < tolerance
    assert processor.metrics.update_ratio == updates / 3001


@pytest.mark.parametrize("given", [{"reference_noise_var": 0.04}, {"shrink_threshold": 0.03}])
def test_bcsm_regularises_with_twice_the_noise_in_the_window(given):
    reference, observed, _ = noisy_pair(16, 2000)
    common = {"algorithm": "bcsm-nlms", "step_size": 0.05, "error_bound": 0.07, **given}
    floor = 0 if "reference_noise_var" in given else 16e-6
    expected, _, _ = plain_filter(
        reference, observed, 16, regularization=floor, regularization_per_noise=32, **common
    )
    processor = StreamProcessor(16, dtype="float64", noise_cap=False, **common)
    assert np.abs(processor.process(reference, observed)[1] - expected).max() < 1e-9


def test_running_sums_survive_a_loud_passage_and_a_long_stream():
    reference, observed, _ = noisy_pair(40, 70_000)
    for signal in reference, observed:
        signal[3000:] *= 1e-7
    options = {**RECURSIONS["nlms"], "regularization": 1e-20}
    residual, weights, _ = plain_filter(reference, observed, 40, **options)
    processor = StreamProcessor(40, dtype="float64", **options)
    _, found = processor.process(reference, observed)
    assert np.abs(found - residual)[6000:].max() < 1e-16
    assert np.abs(processor.weights - weights).max() < 1e-9


def test_a_bulk_delay_is_a_delayed_reference():
    reference, observed, _ = noisy_pair(20, 6000)
    late = np.concatenate([np.zeros(777), reference])[:6000]
    expected, _, _ = plain_filter(late, observed, 20, **RECURSIONS["I"])
    _, found = fixed(20, "I", delay=777).process(reference, observed)
    assert np.abs(found - expected).max() < 1e-9


@settings(max_examples=30)
@given(
    algorithm=st.sampled_from(["auto", "bcsm-nlms", "sm-nlms", "nlms"]),
    noise=st.sampled_from([None, 0.04]),
    dtype=st.sampled_from(["float32", "float64"]),
    taps=st.integers(1, 200),
    sizes=st.lists(st.integers(0, 40) | st.integers(0, 5000), max_size=30),
)
def test_any_split_into_blocks_gives_identical_bits(algorithm, noise, dtype, taps, sizes):
    reference, observed, _ = noisy_pair(taps, 20_000)
    whole, split = (
        StreamProcessor(taps, 8000, algorithm=algorithm, reference_noise_var=noise, dtype=dtype)
        for _ in range(2)
    )
    expected = np.array(whole.process(reference, observed))
    cuts = np.cumsum(sizes, dtype=int)
    blocks = zip(np.split(reference, cuts), np.split(observed, cuts), strict=True)
    found = np.concatenate([split.process(*block) for block in blocks], axis=1)
    assert found.tobytes() == expected.tobytes()
    assert split.weights.tobytes() == whole.weights.tobytes()
    assert split.impulse_response.tobytes() == whole.impulse_response.tobytes()
    assert split.metrics == whole.metrics


def test_the_callers_floating_point_mode_is_restored():
    fixed(16, "nlms").process(np.ones(100), np.ones(100))
    assert np.float64(1e-300) * np.float64(1e-10) > 0


def test_an_unusable_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("BCSM_RT_ISA", "mmx")
    with pytest.raises(ValueError, match=r"BCSM_RT_ISA must be .*portable"):
        StreamProcessor(16)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", ["I", "shadow"])
def test_the_two_builds_for_avx512_give_the_same_bits(name, dtype):
    signals = signals_for(300, 3000, dtype=dtype)
    loaded, shuffled = (kernel_for(name, 300, dtype=dtype, shuffles=way) for way in (False, True))
    assert run(loaded, signals).tobytes() == run(shuffled, signals).tobytes()
