"""The score test for missed response, on weights that lack a known part of the path."""

import numpy as np
import pytest

from bcsm_rt.estimation.residual.lags import scan_lags

from ..signals import both_rates, coloured, db, decaying_path, residual_of, through


def scanned(rate, path, first, taps, gain=1, envelope=1):
    """The weights are the path's own, from its tap `first` on."""
    rng = np.random.default_rng(0)
    x = coloured(2 * rate, rng, 0.8) * envelope
    d = through(x, path) + 0.01 * coloured(len(x), rng) * envelope
    late = np.pad(x, (first, 0))[: len(x)]
    residual = residual_of(late, d, gain * path[first : first + taps], rate)
    return scan_lags(residual, residual.take.x_spectra, np.zeros(1))


def room(rate):
    return decaying_path(rate // 10, np.random.default_rng(1), 40)


@both_rates
@pytest.mark.parametrize("is_steady", [True, False])
def test_nothing_is_missed_by_the_whole_path_even_if_the_noise_follows_the_sound(rate, is_steady):
    envelope = 1 if is_steady else np.repeat(np.resize([1, 0.01, 0.01], 10), rate // 5)
    scan = scanned(rate, room(rate), 0, rate // 10, envelope=envelope)
    assert (scan.beyond.lags, scan.late_echo) == (0, None)
    assert np.median(scan.ahead.share) < 1e-6
    assert not scan.within.share.any()


@both_rates
@pytest.mark.parametrize("side", ["ahead", "beyond"])
def test_a_cut_part_has_its_side_its_length_and_its_share(rate, side):
    path, half = room(rate), rate // 20
    scan = (
        scanned(rate, path, 0, half) if side == "beyond" else scanned(rate, path[::-1], half, half)
    )
    found, other = (scan.beyond, scan.ahead) if side == "beyond" else (scan.ahead, scan.beyond)
    assert half / 2 < found.lags < 2 * half
    assert db(np.median(found.share)) == pytest.approx(db(np.sum(path[half:] ** 2)), abs=2)
    assert np.median(other.share) == 0


@both_rates
def test_weights_that_are_too_weak_are_missed_within(rate):
    scan = scanned(rate, room(rate), 0, rate // 10, gain=0.8)
    assert np.median(scan.within.share) == pytest.approx((0.2 / 0.8) ** 2, rel=0.3)


@both_rates
def test_a_late_echo_is_found_long_after_the_decay(rate):
    path = np.pad(room(rate), (0, rate // 2))
    path[rate // 2] = 0.1
    echo = scanned(rate, path, 0, rate // 10, envelope=np.arange(2 * rate) < 1.5 * rate).late_echo
    assert echo.lags + rate // 10 == pytest.approx(rate // 2, abs=rate // 50)
    assert np.median(echo.share) == pytest.approx(0.01, rel=0.3)
