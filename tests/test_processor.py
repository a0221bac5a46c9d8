import copy
import dataclasses
import gc
import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcsm_rt import BcsmError, StreamProcessor
from bcsm_rt.estimation.dsp import fft
from bcsm_rt.limits import ALGORITHMS

from .plain import noisy_pair
from .scenes import RATE, in_blocks, talk

every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)


def test_defaults():
    processor = StreamProcessor()
    assert (processor.taps, processor.samplerate, processor.algorithm) == (6144, 48_000, "auto")
    assert processor.metrics.nmsd_db is None
    assert not processor.impulse_response.any()
    with pytest.raises(dataclasses.FrozenInstanceError):
        processor.metrics.frames = 1


@pytest.mark.parametrize(
    "setting",
    [
        {"taps": 0},
        {"taps": 262_145},
        {"taps": 2.5},
        {"samplerate": 10**9},
        {"algorithm": "rls"},
        {"step_size": 2},
        {"error_bound": -1},
        {"regularization": np.nan},
        {"reference_noise_var": np.inf},
        {"forgetting": 1},
        {"delay": -1},
        {"delay": 10**12},
        {"delay": "find"},
        {"true_response": [0, 0]},
        {"initial_weights": [[1, 2], [3, 4]]},
        {"dtype": "int16"},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))) as caught:
        StreamProcessor(**setting)
    assert isinstance(caught.value, BcsmError)


def test_every_form_of_a_block_gives_the_same_result_and_is_left_alone():
    pcm = np.random.default_rng(0).integers(-30_000, 30_000, (3000, 2)).astype(np.int16)
    floats = pcm / 32768
    frozen = np.float32(floats.T.copy())
    frozen.flags.writeable = False
    forms = [
        (pcm[:, 0], pcm[:, 1]),
        (pcm[:, :1].astype(np.int32) << 16, pcm[:, 1:].astype(">i2")),
        (floats[:, :1], floats[:, 1]),
        (floats[:, 0].tolist(), floats[:, 1].tolist()),
    ]
    expected = StreamProcessor(16).process(*frozen)
    for form in forms:
        np.testing.assert_array_equal(StreamProcessor(16).process(*form), expected)
    np.testing.assert_array_equal(floats, pcm / 32768)


@pytest.mark.parametrize(
    ("reference", "observed", "cause"),
    [
        (np.zeros(4), np.zeros(5), "same length"),
        (np.zeros((4, 2)), np.zeros(4), "reference"),
        (np.zeros(4), np.zeros(4, complex), "observed"),
    ],
)
def test_a_bad_block_is_refused_and_changes_nothing(reference, observed, cause):
    processor = StreamProcessor(16)
    with pytest.raises(ValueError, match=cause):
        processor.process(reference, observed)
    assert processor.metrics.frames == 0


@every_algorithm
def test_bad_samples_count_as_zero(algorithm):
    reference, observed, _ = noisy_pair(16, 5000)
    reference[[10, 2000]] = observed[3000] = 0
    expected = StreamProcessor(16, algorithm=algorithm).process(reference, observed)
    reference[[10, 2000]], observed[3000] = (np.nan, -np.inf), np.inf
    processor = StreamProcessor(16, algorithm=algorithm)
    np.testing.assert_array_equal(processor.process(reference, observed), expected)
    assert processor.metrics.bad_samples == 3


@every_algorithm
def test_a_silent_reference_leaves_the_observed_signal_as_it_is(algorithm):
    observed = np.float32(np.pad(talk().observed + 0.1, (RATE, 0)))
    processor = StreamProcessor(64, RATE, algorithm=algorithm)
    estimate, residual = processor.process(np.zeros(len(observed)), observed)
    np.testing.assert_array_equal(residual, observed)
    assert not estimate.any()
    assert not processor.impulse_response.any()


def test_weights_that_run_away_are_restarted():
    reference, observed, _ = noisy_pair(16, 20_000)
    processor = StreamProcessor(
        16, algorithm="bcsm-nlms", reference_noise_var=50, regularization=0, error_bound=0
    )
    assert np.isfinite(processor.process(reference, observed)).all()
    assert np.isfinite(processor.weights).all()
    assert processor.metrics.recoveries > 0


@settings(max_examples=16)
@given(
    algorithm=st.sampled_from(ALGORITHMS),
    dtype=st.sampled_from(["float32", "float64"]),
    taps=st.sampled_from([1, 2, 17, 300]),
    told=st.sampled_from([{}, {"observed_noise_var": 1e-4}, {"reference_noise_var": 1e-4}]),
    stretches=st.lists(
        st.tuples(
            st.sampled_from(["noise", "tone", "constant", "click"]),
            *[st.sampled_from([0, 1e-300, 1e-42, 1e-20, 1e-4, 1, 1e10, 1e29])] * 2,
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_wild_signals_give_finite_results_and_no_warnings(algorithm, dtype, taps, told, stretches):
    rng, time = np.random.default_rng(0), np.arange(7000)
    shapes = {"tone": np.sin(0.3 * time), "constant": np.ones(7000), "click": 1.0 * (time == 100)}
    processor = StreamProcessor(taps, 8000, algorithm=algorithm, dtype=dtype, **told)
    for kind, reference_gain, observed_gain in stretches:
        shape = shapes.get(kind, rng.standard_normal(len(time)))
        outputs = processor.process(reference_gain * shape, observed_gain * np.roll(shape, 1))
        assert np.isfinite(outputs).all()
        assert np.isfinite(processor.impulse_response).all()
        metrics = processor.metrics
        assert np.isfinite([metrics.attenuation_db, metrics.reference_noise_var]).all()
        processor = copy.deepcopy(processor)


@every_algorithm
def test_a_frozen_filter_is_a_fixed_convolution(algorithm):
    scene, cut = talk(), 40_003
    processor = StreamProcessor(64, RATE, algorithm=algorithm, delay=0, dtype="float64")
    processor.process(scene.reference[:cut], scene.observed[:cut])
    processor.adapting = False
    weights, response = processor.weights, processor.impulse_response
    estimate, _ = processor.process(scene.reference[cut:], -scene.observed[cut:])
    expected = np.convolve(scene.reference, weights)[cut : len(scene.reference)]
    np.testing.assert_allclose(estimate, expected, atol=1e-12)
    np.testing.assert_allclose(processor.weights, weights, atol=1e-12)
    np.testing.assert_allclose(processor.impulse_response, response, atol=1e-9)


def test_what_passed_while_frozen_does_not_spoil_the_response():
    scene = talk(5, snr_db=np.inf)
    processor = StreamProcessor(64, RATE, delay=0, true_response=scene.truth)
    for number, block in enumerate(np.split(np.arange(5 * RATE), 5)):
        processor.adapting = number % 2 == 0
        processor.process(scene.reference[block], scene.observed[block] * processor.adapting)
    assert processor.metrics.nmsd_db < -30


@every_algorithm
def test_reset_starts_afresh(algorithm):
    scene, processor = talk(2, delay=300), StreamProcessor(64, RATE, algorithm=algorithm)
    first = processor.process(scene.reference, scene.observed)
    processor.reset()
    np.testing.assert_array_equal(processor.process(scene.reference, scene.observed), first)


def test_a_warm_start_cancels_from_the_first_sample():
    scene = talk(2, delay=1500, snr_db=np.inf)
    processor = StreamProcessor(samplerate=RATE, initial_weights=scene.truth, delay=0)
    residual = processor.process(scene.reference, scene.observed)[1]
    assert residual.var() < 0.004 * scene.observed.var()


def test_metrics_match_the_signals():
    scene, processor = talk(2), StreamProcessor(64, RATE)
    residual = in_blocks(processor, scene.reference[:-5], scene.observed[:-5], [7, 900])[1]
    expected = 10 * np.log10(np.sum(scene.observed[:-5] ** 2) / np.sum(np.float64(residual) ** 2))
    assert processor.metrics.attenuation_db == pytest.approx(expected, abs=1e-4)


def test_calls_from_several_threads_take_turns():
    scene, processor = talk(1), StreamProcessor(64, RATE)
    failures = []

    def work():
        for _ in range(3):
            outputs = processor.process(scene.reference, scene.observed)
            failures.append(
                not np.isfinite([*np.ravel(outputs), *processor.impulse_response]).all()
            )

    threads = [threading.Thread(target=work) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert failures == [False] * 9
    assert processor.metrics.frames == 9 * RATE


def test_memory_does_not_grow():
    scene, processor, held = talk(1, delay=200), StreamProcessor(64, 4_000), []
    tracemalloc.start()
    for _ in range(12):
        processor.process(scene.reference, scene.observed)
        fft._plan.cache_clear()  # it is bounded, and no stream's own
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert min(held[-3:]) - min(held[4:7]) < 50_000
