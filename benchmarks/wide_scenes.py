"""Scenes of every kind that `measure` should get right with no settings, drawn at random."""

import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from numpy.random import Generator
from scipy import signal

from . import sounds
from .scenes import BAND_HZ, Scene, record

RATES = (2_048, 8_000, 16_000, 16_000, 22_050, 44_100, 48_000, 48_000, 96_000)
_AAC_RATES, _MEAN_FILTER_TAPS = range(16_000, 48_001), 512


def linear_phase(rate: int, rng: Generator) -> np.ndarray:
    """An equaliser, which rings as long before its peak as after it."""
    taps = 2 * round(max(rate * 10 ** rng.uniform(-2.6, -1.2), 20)) + 1
    corners = np.r_[0, np.geomspace(0.003, 0.9, 8), 1]
    return signal.firwin2(taps, corners, np.r_[10 ** rng.uniform(-0.8, 0, 9), 0])


def between_microphones(rate: int, rng: Generator) -> np.ndarray:
    """From one microphone to another: a room after the peak, and a shorter one backwards before."""
    seconds = 10 ** rng.uniform(-1.3, -0.4)
    before = sounds.room(rate, rng, seconds * rng.uniform(0.3, 0.8))[::-1] * rng.uniform(0.3, 0.9)
    return np.concatenate([before, sounds.room(rate, rng, seconds)])


def narrow_band(rate: int, rng: Generator) -> tuple[np.ndarray, tuple[float, float]]:
    """A subwoofer, or any other driver behind its crossover; and its pass band."""
    low = 25 if rng.random() < 0.5 else np.exp(rng.uniform(np.log(40), np.log(min(rate / 9, 2000))))
    band = low, low * rng.uniform(1.5, 3.5)
    sections = signal.butter(rng.integers(2, 5), band, "bandpass", fs=rate, output="sos")
    return _until_silent(signal.sosfilt(sections, np.eye(1, 2 * rate)[0])), band


def resonances(rate: int, rng: Generator, longest: float) -> tuple[np.ndarray, tuple[float, float]]:
    """One to three modes that fall by 80 dB within `longest` seconds; and a band around them."""
    hz = np.exp(rng.uniform(np.log(80), np.log(min(rate / 5, 3000)), rng.integers(1, 4)))
    time = np.arange(round(longest * rng.uniform(0.2, 1) * rate)) / rate
    decays = 1e-4 ** np.outer(rng.uniform(1, 2, len(hz)), time / time[-1])
    modes = decays * np.sin(2 * np.pi * np.outer(hz, time))
    return _until_silent(rng.uniform(0.3, 1, len(hz)) @ modes), (hz.min() / 1.4, hz.max() * 1.4)


def _until_silent(path: np.ndarray) -> np.ndarray:
    to_come = np.cumsum(np.square(path[::-1]))[::-1]
    return path[to_come > 1e-9 * to_come[0]]


def with_talker(scene: Scene, rng: Generator) -> Scene:
    """Someone speaks for half of the sound's time, between 15 dB under its level and at it."""
    heard = scene.observed[max(scene.offset, 0) :]
    voice = sounds.source("speech", len(heard) / 2 / scene.rate, scene.rate, rng)[:, 0]
    observed, start = scene.observed.copy(), rng.integers(len(heard) - len(voice))
    level = heard.std() * 10 ** rng.uniform(-0.75, 0)
    observed[max(scene.offset, 0) + start :][: len(voice)] += sounds.level(voice, level)
    return replace(scene, observed=observed, name=f"{scene.name}, talker")


def with_hum(scene: Scene, rng: Generator) -> Scene:
    """Mains and its harmonics, 5 to 30 dB down. Its frequency wanders, as a grid's does."""
    time, harmonics = np.arange(len(scene.observed)) / scene.rate, np.arange(1, rng.integers(3, 9))
    hz = rng.choice([50, 60]) + rng.uniform(-0.1, 0.1) + 0.01 * np.sin(time / 5 + rng.uniform(0, 7))
    phase = 2 * np.pi * np.cumsum(hz) / scene.rate
    hum = sum(rng.uniform(0.3, 1) / k * np.sin(k * phase + rng.uniform(0, 7)) for k in harmonics)
    hum = sounds.level(hum, scene.observed.std() * 10 ** rng.uniform(-1.5, -0.25))
    return replace(scene, observed=scene.observed + hum, name=f"{scene.name}, hum")


def through_aac(samples: np.ndarray, rate: int) -> np.ndarray:
    """Coded at two bits a sample, and decoded."""
    gain = 0.5 / np.abs(samples).max()
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(Path(folder, "a.wav"), gain * samples, rate, "FLOAT")
        for step in (f"-i a.wav -b:a {2 * rate} b.m4a", "-i b.m4a -c:a pcm_f32le c.wav"):
            subprocess.run(["ffmpeg", "-v", "error", *step.split()], cwd=folder, check=True)
        return soundfile.read(Path(folder, "c.wav"))[0][: len(samples)] / gain


def mean_filter(before: np.ndarray, after: np.ndarray, taps: int = _MEAN_FILTER_TAPS) -> np.ndarray:
    """The zero-phase filter that comes nearest to turning one into the other."""
    passed = signal.csd(before, after, nperseg=taps)[1].real
    passed /= signal.welch(before, nperseg=taps)[1]
    return np.fft.fftshift(np.fft.irfft(passed)) * signal.get_window("hann", taps)


def with_aac(scene: Scene, _: Generator, taps: int = _MEAN_FILTER_TAPS) -> Scene:
    """Recorded as a phone would. The codec's mean gain is part of the true path."""
    observed = through_aac(scene.observed, scene.rate)
    truth = signal.oaconvolve(scene.truth, mean_filter(scene.observed, observed, taps)[:, None])
    heard = {"observed": observed, "truth": truth, "offset": scene.offset - taps // 2}
    return replace(scene, name=f"{scene.name}, AAC", **heard)


def with_dc(scene: Scene, rng: Generator) -> Scene:
    """Up to 20 times the signal's level."""
    offset = scene.observed.std() * rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 1.3)
    return replace(scene, observed=scene.observed + offset, name=f"{scene.name}, DC")


def _source(
    kind: str, seconds: float, rate: int, rng: Generator
) -> tuple[np.ndarray, tuple[float, float], str, bool]:
    """The sound, the band that it fills, its name, and whether it can show drift."""
    top = min(BAND_HZ[1], 0.42 * rate)
    if kind != "sweep":
        band = {"noise": (20, top), "music": (50, top), "speech": (100, min(top, 7000))}[kind]
        return sounds.source(kind, seconds, rate, rng), band, kind, True
    repeats, is_linear = int(rng.choice([1, 1, 2, 3])), rng.random() < 0.35
    end = min(20_000, 0.45 * rate) * (rng.uniform(0.15, 0.7) if rng.random() < 0.35 else 1)
    silence = rng.choice([0, 0.2, 0.2]) * seconds / repeats
    one = sounds.sweep(seconds / repeats - silence, rate, silence, end, is_linear)
    name = f"{repeats} {'linear' if is_linear else 'log'} sweep to {end:.0f} Hz"
    return np.tile(one, repeats)[:, None], (25, min(top, 0.85 * end)), name, repeats > 1


def _path(
    rate: int, longest: float, filled: tuple[float, float], rng: Generator
) -> tuple[np.ndarray, tuple[float, float], str]:
    """A path of at most `longest` seconds that the source reaches, its band, and its name."""
    while True:
        band, name = BAND_HZ, rng.choice(["room"] * 3 + ["equaliser", "mics", "narrow", "modes"])
        if name == "narrow":
            path, band = narrow_band(rate, rng)
        elif name == "modes":
            path, band = resonances(rate, rng, min(longest, 2))
        else:
            make = {"room": sounds.path, "equaliser": linear_phase, "mics": between_microphones}
            path = make[name](rate, rng)
        is_reached = band == BAND_HZ or (filled[0] <= band[0] and band[1] <= filled[1])
        if is_reached and len(path) <= longest * rate:
            band = max(band[0], filled[0]), min(band[1], filled[1])
            return 0.5 * path / np.linalg.norm(path), band, str(name)


def draw(rng: Generator, kind: str) -> Scene:
    """`kind` is one of `sounds.KINDS`."""
    rate, seconds = int(rng.choice(RATES)), 3 * 10 ** rng.random()
    source, filled, played, shows_drift = _source(kind, seconds, rate, rng)
    repeats = int(played[0]) if kind == "sweep" else 1
    path, band, shape = _path(rate, seconds / repeats / 5, filled, rng)
    offset = rng.choice([0, rng.uniform(0, 0.3), rng.uniform(0, 5)])
    offset = offset or -np.abs(path).argmax() / rate * (shape in ("equaliser", "mics"))
    ppm = shows_drift * rng.choice([0, 0, rng.uniform(-100, 100), rng.uniform(-500, 500)])
    snr, reference_snr = rng.uniform(0, 50), rng.uniform(10, 30) if rng.random() < 0.2 else np.inf
    name = (
        f"{played}, {seconds:.0f} s at {rate} Hz, {shape} of {len(path)} taps, {offset:+.2f} s, "
        f"{ppm:+.0f} ppm, {snr:.0f} dB"
    ) + f", reference {reference_snr:.0f} dB" * bool(reference_snr < np.inf)
    conditions = {"offset_seconds": offset, "snr_db": snr, "reference_snr_db": reference_snr}
    scene = replace(record(source, path, rate, rng, ppm=ppm, name=name, **conditions), band_hz=band)
    for spoil, chance in (with_talker, 0.2), (with_hum, 0.2), (with_aac, 0.2), (with_dc, 0.2):
        if rng.random() < chance and (spoil is not with_aac or rate in _AAC_RATES):
            scene = spoil(scene, rng)
    return scene
