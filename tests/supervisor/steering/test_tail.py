"""A long filter is a head in the kernel and a tail that is computed ahead. No seam may show."""

import numpy as np
import pytest
from scipy import signal

from bcsm_rt import StreamProcessor
from benchmarks.trials import down_db, through

from ...takes import RATE, room, signals, sound, stereo_take, take


@pytest.mark.parametrize(("references", "taps"), [(1, "auto"), (2, 2000)])
def test_a_frozen_long_filter_is_a_fixed_convolution(references, taps):
    scene = stereo_take(6, 0.3) if references == 2 else take(sound("noise", 6), room(0.3))
    (reference, observed), cut = signals(scene), 4 * RATE + 77
    processor = StreamProcessor(taps, RATE, references=references)
    processor.process(reference[:cut], observed[:cut])
    processor.adapting = False
    weights, delay = processor.weights, processor.delay
    estimate, _ = processor.process(reference[cut:], -observed[cut:])
    path = np.pad(weights.reshape(-1, references), ((delay, 0), (0, 0)))
    expected = signal.oaconvolve(scene.reference, path, axes=0).sum(axis=1)[cut : len(observed)]
    assert down_db(expected, estimate - expected) > 80
    assert down_db(observed[cut:], observed[cut:] - estimate) > 20
    np.testing.assert_allclose(processor.weights, weights, rtol=0, atol=1e-7)


@pytest.mark.parametrize(("references", "taps", "ppm"), [(1, 2000, 0), (2, "auto", -150)])
def test_neither_block_cuts_nor_readings_change_a_bit(references, taps, ppm):
    conditions = {"offset_seconds": 0.2, "ppm": ppm}
    mono = take(sound("noise", 6), room(0.3), **conditions)
    reference, observed = signals(stereo_take(6, 0.3, **conditions) if references == 2 else mono)
    whole, split = (StreamProcessor(taps, RATE, references=references) for _ in range(2))
    expected = whole.process(reference, observed)

    random = np.random.default_rng(0).integers(len(observed), size=150)
    cuts, outputs = np.sort([*random, 0, 4096, 4096, *range(20_470, 20_490)]), []
    for number, block in enumerate(np.split(np.arange(len(observed)), cuts)):
        outputs.append(split.process(reference[block], observed[block]))
        if number % 70 == 50:
            assert np.isfinite(split.impulse_response).all()
    np.testing.assert_array_equal(np.concatenate(outputs, axis=1), expected)
    np.testing.assert_array_equal(split.impulse_response, whole.impulse_response)
    np.testing.assert_array_equal(split.weights, whole.weights)
    assert split.metrics == whole.metrics
    assert whole.taps > 1000
    assert whole.metrics.drift_ppm == pytest.approx(ppm, abs=2)


@pytest.mark.parametrize("taps", [200, 2000])
def test_handing_over_makes_no_click(taps):
    """The echo of a rumble moves little from sample to sample, so any step stands out."""
    rumble = signal.sosfilt(signal.butter(6, 80, fs=RATE, output="sos"), sound("white", 6))
    echo = through(rumble, room(taps / RATE))
    echo[3 * RATE :] = through(rumble, room(taps / RATE, seed=1))[3 * RATE :]
    estimate, residual = StreamProcessor(taps, RATE, delay=0).process(rumble, echo)
    learned = slice(2 * RATE, 3 * RATE)
    assert down_db(echo[learned], residual[learned]) > 10
    steepest = np.abs(np.delete(np.diff(echo), 3 * RATE - 1)).max()
    assert np.abs(np.diff(estimate)).max() < 2 * steepest
