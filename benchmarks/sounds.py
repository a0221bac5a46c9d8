"""Things to play and rooms to play them in, drawn at random. Recordings join in where present."""

from functools import cache

import numpy as np
import soundfile
import soxr
from numpy.random import Generator
from scipy import fft, signal

from bcsm_rt.simulate import speech_like

from .recordings import FOLDER

KINDS = ("sweep", "noise", "music", "speech")


def level(x: np.ndarray, rms: float = 0.06) -> np.ndarray:
    return x * (rms / x.std())


def pink(frames: int, rate: int, rng: Generator) -> np.ndarray:
    size = fft.next_fast_len(frames, real=True)
    tilt = np.sqrt(np.maximum(fft.rfftfreq(size, 1 / rate), 20))
    return level(fft.irfft(fft.rfft(rng.standard_normal(size)) / tilt, size)[:frames])


def sweep(
    seconds: float, rate: int, silence: float = 1.0, top: float | None = None, linear: bool = False
) -> np.ndarray:
    """From 20 Hz up."""
    top = top or min(20_000, 0.45 * rate)
    time, span = np.arange(round(seconds * rate)) / rate, np.log(top / 20)
    fade = np.minimum(1, np.minimum(time, time[::-1]) / 0.01)
    tone = np.sin(2 * np.pi * 20 * seconds / span * np.expm1(time / seconds * span))
    if linear:
        tone = signal.chirp(time, 20, seconds, top, phi=-90)
    return np.pad(0.25 * fade * tone, (0, round(silence * rate)))


def song(frames: int, rate: int, rng: Generator) -> np.ndarray:
    """Stereo: a bass in the middle, and chords, a tune and drums spread to the sides."""
    beat, mix = round(rate * rng.uniform(0.2, 0.33)), np.zeros((frames + 2 * rate, 2))
    scale = 55 * 2 ** ((rng.integers(12) + np.array([0, 2, 3, 5, 7, 8, 10])) / 12)
    cycle = np.sin(2 * np.pi * np.outer(np.arange(1, 17), np.arange(4096)) / 4096)
    time = np.arange(rate) / rate
    for octave, gain, every, side in ((1, 1, 2, 0.5), (4, 0.3, 4, 0.15), (8, 0.2, 1, 0.8)):
        timbre = rng.uniform(0.2, 1, 16) / np.arange(1, 17) ** rng.uniform(1, 2)
        for start in range(0, frames, every * beat):
            hz = rng.choice(scale) * octave * rng.uniform(0.997, 1.003)
            partials = min(int(0.45 * rate / hz), 16)
            wave = timbre[:partials] @ cycle[:partials]
            phase = hz * time * 4096
            note = np.interp(phase % 4096, np.arange(4097), np.append(wave, wave[0]))
            note *= np.exp(-time / rng.uniform(0.06, 0.2)) * np.minimum(time / 0.004, 1)
            mix[start : start + rate] += np.outer(note * gain, [1 - side, side])
    for start in range(0, frames, beat):
        pole, decay, gain = ((0.97, 0.06, 0.05), (-0.3, 0.03, 0.03), (0.6, 0.08, 0.06))[
            rng.integers(3)
        ]
        hit = signal.lfilter([gain], [1, -pole], rng.standard_normal(rate // 2))
        side = rng.uniform(0.1, 0.9)
        hit *= np.exp(-time[: rate // 2] / decay)
        mix[start : start + rate // 2] += np.outer(hit, [1 - side, side])
    return level(mix[:frames])


def room(rate: int, rng: Generator, seconds: float | None = None) -> np.ndarray:
    """A loudspeaker, its direct sound, and a tail that falls by 60 dB in `seconds`."""
    seconds = seconds or float(np.exp(rng.uniform(np.log(0.05), 0)))
    time = np.arange(round(seconds * rate)) / rate
    low = signal.lfilter([0.2], [1, -0.8], rng.standard_normal(len(time)))
    tail = (low + 0.5 * rng.standard_normal(len(time)) * 1e-2 ** (time / seconds)) * 1e-3 ** (
        time / seconds
    )
    path = tail * (10 ** rng.uniform(-0.4, 0.3) / np.linalg.norm(tail))
    path[0] += 1
    edges = rng.uniform(30, 90), min(rng.uniform(12_000, 20_000), 0.42 * rate)
    path = signal.sosfilt(signal.butter(2, edges, "bandpass", fs=rate, output="sos"), path)
    return 0.5 * path / np.linalg.norm(path)


def source(kind: str, seconds: float, rate: int, rng: Generator, channels: int = 1) -> np.ndarray:
    """As (frames, channels). Only music and noise come in stereo."""
    frames, recorded = round(seconds * rate), FOLDER.is_dir() and rng.random() < 0.5
    if kind == "noise":
        return np.column_stack([pink(frames, rate, rng) for _ in range(channels)])
    if kind == "sweep":
        repeats = int(rng.integers(1, 4))
        return np.tile(sweep(seconds / 4, rate, rng.choice([0, 1.0])), repeats)[:, None]
    if recorded:
        whole = np.concatenate(_recordings(f"{kind}/*", rate))
        audio = level(np.roll(whole, -rng.integers(len(whole)), axis=0)[:frames])
    elif kind == "music":
        audio = song(frames, rate, rng)
    else:
        audio = level(soxr.resample(speech_like(round(seconds * 16_000), rng), 16_000, rate))
        audio = audio[:, None]
    return audio if channels == 2 else audio.mean(axis=1, keepdims=True)


def path(rate: int, rng: Generator) -> np.ndarray:
    """A made-up room, or a measured one from just before its peak."""
    if not FOLDER.is_dir() or rng.random() < 0.6:
        return room(rate, rng)
    measured = _recordings("ir/*.wav", rate)
    taps = measured[rng.integers(len(measured))]
    taps = taps[:, rng.integers(taps.shape[1])]
    taps = taps[max(int(np.abs(taps).argmax()) - rate // 480, 0) :][: rate * 3 // 2]
    return 0.5 * taps / np.linalg.norm(taps)


@cache
def _recordings(pattern: str, rate: int) -> list[np.ndarray]:
    files = (soundfile.read(name, always_2d=True) for name in sorted(FOLDER.glob(pattern)))
    return [soxr.resample(audio, own, rate, "VHQ") for audio, own in files]
