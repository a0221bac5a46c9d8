"""Latency and reverberation time from `measure`, against known delays and pyrato on the true room.

python -m benchmarks.acoustics [--seed N] [--scenes N]

It needs no recordings, but uses them where they are present.
"""

import argparse
import secrets
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pyfar
import pyrato
from numpy.random import Generator
from scipy import signal

from . import sounds
from .rooms import measured
from .scenes import record
from .tables import Targets, table

RATE = 48_000
OCTAVES_HZ = (125, 8000)
# What is played, its SNR in dB, and the greatest error that is wanted, in percent.
TAKES = (("sweep", 40, 5), ("music", 30, 10), ("music", 15, 15))


def hall(rate: int, rng: Generator, seconds: float) -> np.ndarray:
    """A direct sound, and a tail that falls by 60 dB in about `seconds`, sooner in the treble."""
    time = np.arange(round(1.5 * seconds * rate)) / rate
    hz = np.fft.rfftfreq(len(time), 1 / rate)
    spectrum, tail = np.fft.rfft(rng.standard_normal(len(time))), np.zeros(len(time))
    octaves, damping = np.log2(np.maximum(hz, 31.25) / 1000), rng.uniform(0, 0.2)
    for octave in range(-5, 6):
        band = np.fft.irfft(spectrum * np.maximum(1 - np.abs(octaves - octave), 0), len(time))
        own = seconds * 2 ** (-damping * max(octave, -1)) * rng.uniform(0.9, 1.1)
        tail += band * 1e-3 ** (time / own)
    path = tail * (10 ** rng.uniform(-0.2, 0.4) / np.linalg.norm(tail))
    path[0] += 1
    return 0.5 * path / np.linalg.norm(path)


def pyrato_times(path: np.ndarray, rate: int, octaves_hz: tuple[float, float]) -> np.ndarray:
    """T20 and T30 by octave, through pyfar's filters."""
    padded = pyfar.Signal(np.pad(path, (0, rate // 2)), rate)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        bands = pyfar.dsp.filter.fractional_octave_bands(padded, 1, frequency_range=octaves_hz)
        curves = pyfar.dsp.normalize(pyrato.edc.schroeder_integration(bands))
        fit = pyrato.parameters.reverberation_time_linear_regression
        return np.array([fit(curves, name).ravel() for name in ("T20", "T30")])


def reverberation_errors(seed: int, index: int) -> np.ndarray:
    """In percent, as (takes, T20 and T30, octaves). NaN is absent."""
    rng = np.random.default_rng([seed, index])
    path = hall(RATE, rng, float(np.exp(rng.uniform(np.log(0.3), np.log(1.2)))))
    truth, errors = pyrato_times(path, RATE, OCTAVES_HZ), []
    song = sounds.source("music", 30, RATE, rng)
    for kind, snr_db, _ in TAKES:
        source = sounds.sweep(8, RATE, 2) if kind == "sweep" else song
        found = measured(record(source, path, RATE, rng, snr_db=snr_db)).reverberation()
        octaves = (found.band_hz > 0.9 * OCTAVES_HZ[0]) & (found.band_hz < 1.1 * OCTAVES_HZ[1])
        errors.append(100 * (np.array([found.t20, found.t30])[:, octaves] / truth - 1))
    return np.array(errors)


def latency_errors(seed: int, index: int) -> tuple[float, float]:
    """In samples for a fractional delay, and in milliseconds for a subwoofer."""
    rng = np.random.default_rng([seed, index, 1])
    source = sounds.source(sounds.KINDS[index % len(sounds.KINDS)], 12, RATE, rng)
    delay = 100 + rng.choice([0, rng.random()])
    wire = np.sinc(np.arange(201) - delay) * np.kaiser(201, 6)
    scene = record(source, 0.5 * wire, RATE, rng, offset_seconds=rng.uniform(0, 0.3))
    of_wire = measured(scene).latency - scene.offset - delay

    edges = rng.uniform(20, 35), rng.uniform(60, 120)
    band = signal.butter(rng.choice([2, 4]), edges, "bandpass", fs=RATE, output="sos")
    path = signal.sosfilt(band, np.eye(1, RATE // 2)[0])
    source = sounds.source(sounds.KINDS[index % 2], 20, RATE, rng)
    scene = record(source, path, RATE, rng, offset_seconds=rng.uniform(0, 0.3), snr_db=40)
    return of_wire, (measured(scene).latency - scene.offset - np.abs(path).argmax()) * 1000 / RATE


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    parser.add_argument("--scenes", type=int, default=24)
    arguments, targets, rows = parser.parse_args(), Targets(), []
    print(f"Seed {arguments.seed}")
    with ProcessPoolExecutor(2) as pool:
        rooms, delays = (
            np.abs(list(pool.map(partial(errors, arguments.seed), range(arguments.scenes))))
            for errors in (reverberation_errors, latency_errors)
        )
    for (kind, snr_db, wanted), errors in zip(TAKES, rooms.swapaxes(0, 1), strict=True):
        name, given = f"{kind} at {snr_db} dB", errors[np.isfinite(errors)]
        shares = (f"{share:.0%}" for share in np.isfinite(errors).mean(axis=(0, 2)))
        rows.append((name, *shares, *np.quantile(given, [0.5, 0.95, 1])))
        targets.at_most(f"Worst error of T20 and T30, {name}", given.max(), wanted, "%")
    header = "Take", "T20 given", "T30 given", "Median error, %", "95th percentile", "Worst"
    table("Reverberation time against pyrato's, from 125 Hz to 8 kHz", header, rows)
    targets.at_most("Worst latency of a delay", delays[:, 0].max(), 0.1, " samples")
    targets.at_most("Worst latency of a subwoofer", delays[:, 1].max(), 1, " ms")
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
