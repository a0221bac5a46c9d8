"""The native passes over arrays, against plain NumPy."""

import numpy as np
import pytest

from bcsm_rt import _scans
from bcsm_rt.estimation.dsp.arrays import power, window_means


@pytest.mark.parametrize("shape", [(0,), (37,), (3, 5, 19)])
def test_power_is_the_squared_magnitude(shape):
    spectra = np.complex64(np.random.default_rng(0).standard_normal((*shape, 2)) @ [1, 1j])
    np.testing.assert_allclose(power(spectra), np.abs(spectra) ** 2, rtol=1e-5)


@pytest.mark.parametrize(("behind", "ahead"), [(0, 0), (3, 1), (40, 2), (1, 40)])
def test_moving_means_count_rows_past_the_ends_as_zeros(behind, ahead):
    rows = np.random.default_rng(0).random((25, 19), np.float32)
    sums = [rows[max(at - behind, 0) : at + ahead + 1].sum(axis=0) for at in range(len(rows))]
    found = _scans.moving_means(rows, behind, ahead)
    np.testing.assert_allclose(found * (behind + ahead + 1), sums, rtol=1e-5)


def test_window_means_end_with_the_array_and_are_never_empty():
    values = np.random.default_rng(0).random((2, 3, 10), np.float32)
    starts, stops = np.array([[-4, 2, 7, 12, 5], [3, 6, 20, 15, 5]])
    held = [(0, 3), (2, 6), (7, 10), (9, 10), (5, 6)]
    expected = np.stack([values[..., start:stop].mean(axis=-1) for start, stop in held], axis=-1)
    np.testing.assert_allclose(window_means(values, starts, stops), expected, rtol=1e-6)
