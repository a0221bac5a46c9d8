"""The published algorithms, and `auto` given μ and ε, get no weights from the supervisor."""

import numpy as np
import pytest

from bcsm_rt import StreamProcessor

from ...plain import RECURSIONS, noisy_pair, plain_filter

RATE, TAPS = 4_000, 16


@pytest.mark.parametrize("name", RECURSIONS)
def test_a_supervisor_that_listens_changes_no_bit_of_the_recursion(name):
    reference, observed, _ = noisy_pair(TAPS, 3 * RATE)
    settings = {**RECURSIONS[name], "dtype": "float64", "noise_cap": False}
    supervised = StreamProcessor(TAPS, RATE, delay="auto", **settings)
    residual = supervised.process(reference, observed)[1]
    assert supervised.measurement.findings == ()

    alone = StreamProcessor(TAPS, RATE, delay=0, **settings)
    alone._supervisor.native.wake = 1 << 62
    np.testing.assert_array_equal(residual, alone.process(reference, observed)[1])
    np.testing.assert_array_equal(supervised.weights, alone.weights)

    # NumPy sums in another order, so this comparison can only be as close as rounding.
    plain, weights, updates = plain_filter(reference, observed, TAPS, **RECURSIONS[name])
    np.testing.assert_allclose(residual, plain, rtol=0, atol=1e-9)
    np.testing.assert_allclose(supervised.weights, weights, rtol=0, atol=1e-9)
    assert supervised.metrics.update_ratio == updates / len(observed)
