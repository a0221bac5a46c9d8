"""The native FFT against NumPy's, in double precision."""

import numpy as np
import pytest
from scipy.fft import next_fast_len

from bcsm_rt import _kernel
from bcsm_rt._fft import Plan
from bcsm_rt.estimation.dsp import fft
from bcsm_rt.estimation.dsp.fft import smooth_number

# Powers of two that end on each radix, and then every mixture of 2, 3 and 5.
SIZES = [512 << n for n in range(9)] + [512 * n for n in (3, 5, 6, 9, 15, 25, 60, 375)]


@pytest.fixture(params=_kernel.instruction_sets())
def isa(request):
    return request.param


def error(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-6), ("float64", 3e-15)])
@pytest.mark.parametrize("size", SIZES)
def test_both_directions_match_numpy(isa, size, dtype, tolerance):
    plan, rng = Plan(size, dtype == "float64", isa), np.random.default_rng(size)
    samples = rng.standard_normal((2, size)).astype(dtype)
    spectra = plan.forward(samples)
    assert spectra.real.dtype == dtype
    assert error(spectra, np.fft.rfft(np.float64(samples))) < tolerance
    # As in NumPy, the imaginary parts of the first bin and the last are ignored.
    spectra += 1j
    assert error(plan.inverse(spectra, size), np.fft.irfft(np.complex128(spectra))) < tolerance


@pytest.mark.parametrize("count", [0, 1, 2, 31, 32, 33, 1023, 1024, 1500])
def test_samples_are_padded_or_cut_and_any_number_can_be_asked_for(isa, count):
    plan, samples = Plan(1024, True, isa), np.random.default_rng(0).standard_normal((3, count))
    spectra = plan.forward(samples)
    expected = np.fft.rfft(np.pad(samples, [(0, 0), (0, 1024)]), 1024)
    np.testing.assert_allclose(spectra, expected, rtol=0, atol=1e-12)
    np.testing.assert_allclose(
        plan.inverse(spectra, min(count, 1024)), samples[:, :1024], atol=1e-14
    )


@pytest.mark.parametrize("size", [0, 256, 1000, 7 * 512])
def test_other_sizes_have_no_plan(size):
    with pytest.raises(ValueError, match="no transform"):
        Plan(size, False, "portable")


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("size", [256, 1000, 1536, 7 * 512])
def test_the_estimators_get_any_size_in_their_own_precision(size, dtype):
    samples = np.random.default_rng(0).standard_normal((2, 2 * size)).astype(dtype)[:, ::2]
    spectra = fft.rfft(samples)
    assert error(spectra, np.fft.rfft(np.float64(samples))) < 1e-6
    assert fft.irfft(spectra).dtype == dtype
    assert error(fft.irfft(spectra, 100), samples[:, :100]) < 1e-6


def test_the_estimators_bits_do_not_depend_on_the_plans_made_before(monkeypatch):
    samples = np.random.default_rng(0).standard_normal(4096)
    for isa in _kernel.instruction_sets():
        monkeypatch.setenv("BCSM_RT_ISA", isa)
        np.testing.assert_array_equal(fft.rfft(samples), Plan(4096, True, isa).forward(samples))


def test_smooth_numbers_are_those_of_scipy():
    sizes = [*range(1, 700), *np.random.default_rng(0).integers(1, 10**7, 200)]
    assert [smooth_number(n) for n in sizes] == [next_fast_len(n) for n in sizes]
    assert [smooth_number(n, (3, 5)) for n in sizes] == [next_fast_len(n, True) for n in sizes]
