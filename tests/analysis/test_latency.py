"""The latency, against delays that are made by FFT."""

import numpy as np
import pytest
from scipy import signal

from bcsm_rt import Finding, StreamProcessor

from .. import takes
from ..measurements import measured, room


def delayed(samples, lag):
    size = 2 * (len(samples) + int(lag)) + 1
    turn = np.exp(-2j * np.pi * np.fft.rfftfreq(size) * lag)
    return np.fft.irfft(np.fft.rfft(samples, size) * turn, size)[: len(samples)]


@pytest.mark.parametrize(
    ("lag", "taps"), [(0, "auto"), (1086, 512), (40.25, 512), (300.5, "auto"), (766.9, "auto")]
)
def test_a_delay_is_found_between_the_samples(lag, taps):
    x = takes.sound("noise", 3)
    observed = -0.5 * delayed(x, lag) + 1e-3 * np.random.default_rng(0).standard_normal(len(x))
    stream = StreamProcessor(taps, takes.RATE)
    stream.process(x, observed)
    assert stream.measurement.latency == pytest.approx(lag, abs=0.1)
    assert takes.measured(x, observed, taps=taps).latency == pytest.approx(lag, abs=0.1)


def test_it_is_that_of_the_direct_sound_though_a_reflection_is_louder():
    response = room(onset=300)
    response[420] = 1.5
    assert measured(response, delay=-100).latency == pytest.approx(200, abs=0.1)


def test_the_ringing_of_a_linear_phase_filter_is_no_arrival():
    found = measured(np.pad(signal.firwin(1001, 2000, fs=48_000), 50), band=(45, 2240))
    assert found.latency == pytest.approx(550, abs=0.1)


def test_a_subwoofers_is_its_peak():
    band = signal.butter(4, [25, 80], "bandpass", fs=takes.RATE, output="sos")
    path = signal.sosfilt(band, np.eye(1, takes.RATE // 2)[0])
    scene = takes.take(takes.sound("sweep"), path, snr_db=40, offset_seconds=0.1)
    expected = scene.offset + np.abs(path).argmax()
    assert takes.as_files(scene).latency == pytest.approx(expected, abs=takes.RATE / 1000)


def test_two_references_give_a_pair():
    found = measured(np.column_stack([room(onset=300), room(onset=350)]), delay=10)
    assert found.latency == pytest.approx((310, 360), abs=0.2)
    one_sided = measured(np.column_stack([np.eye(1, 99, 5)[0], np.zeros(99)]))
    assert one_sided.latency == (pytest.approx(5), None)


def test_there_is_none_without_a_path():
    assert measured(room(), Finding("no_path", ""), nmsd_db=None, band=None).latency is None
    assert StreamProcessor().measurement.latency is None


def test_the_papers_algorithms_have_one_too():
    x, stream = takes.sound("white", 1), StreamProcessor(64, takes.RATE, algorithm="nlms")
    stream.process(x, delayed(x, 30.5))
    assert stream.measurement.latency == pytest.approx(30.5, abs=0.1)


def test_the_faint_ringing_of_a_fractional_delay_does_not_start_the_taps_before_lag_0():
    x = takes.sound("white", 3)
    observed = delayed(x, 100.5) + 1e-4 * np.random.default_rng(0).standard_normal(len(x))
    found = takes.measured(x, observed)
    assert (found.delay, found.latency) == (0, pytest.approx(100.5, abs=0.01))


def test_noise_in_their_weights_is_no_arrival():
    x, noise = takes.sound("white", 4), takes.sound("white", 4, seed=1)
    found, unrelated = (
        takes.measured(x, observed, taps=512, algorithm="nlms")
        for observed in (delayed(x, 300) + noise, noise)
    )
    assert (found.latency, unrelated.latency) == (pytest.approx(300, abs=0.5), None)


def test_a_weaker_arrival_long_before_the_peak_is_found():
    x = takes.sound("white", 5)
    scene = takes.take(x, 0.35 * np.eye(1, 3101, 100)[0] + 0.5 * np.eye(1, 3101, 3100)[0])
    found = takes.as_files(scene)
    assert found.latency == pytest.approx(scene.offset + 100, abs=0.1)
    assert takes.miss_db(found.impulse_response, scene) < -25
