"""A long filter is a head in the kernel and a tail that is computed ahead. No seam may show."""

import numpy as np
import pytest

from bcsm_rt import StreamProcessor

from ..takes import RATE, room, signals, sound, stereo_take, take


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
