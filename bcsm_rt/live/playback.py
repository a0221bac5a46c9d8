"""What a live stream plays, at a level that is safe for ears and loudspeakers."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import limits
from ..blocks import as_block, refuse_raw_bytes
from ..errors import SettingError
from ..metrics import energy

Samples = NDArray[np.float32]
"""(frames,), or (frames, 2) for left and right."""

SIGNALS = ("noise", "sweep")

_SIGNAL_RMS = 0.05  # −26 dBFS
_LOUDEST_RMS = 0.1
_LOUDEST_PEAK = 0.5
# Longer than any delay and filter together, so that the loop cannot pass for an echo.
_NOISE_FRAMES = 1 << 21
_NOISE_SECONDS = 20
# With its silence, a sweep outlasts a delay of 2.5 s and a room that rings for 5.
_SWEEP_SECONDS = 4
_SILENCE_SECONDS = 4
_SWEEP_LOWEST_HZ = 20
_SWEEP_SHARE_OF_BAND = 0.95
_SWEEP_FADE_SECONDS = (0.05, 0.005)


def checked_play(play: str | ArrayLike, channels: int = 1) -> str | Samples:
    """The name of a signal, or a copy of the samples, turned down if they are loud and never up."""
    if isinstance(play, str):
        if play not in SIGNALS:
            raise SettingError(
                f'play must be "noise", "sweep" or an array of samples, not {play!r}'
            )
        return play

    refuse_raw_bytes("play", play)
    given = np.asarray(play)
    if channels == 2 and given.shape[1:] != (2,):
        raise SettingError(
            f"with references=2, play must have the shape (frames, 2), not {given.shape}"
        )
    if channels == 1 and given.shape[1:] == (2,):
        raise SettingError("play has two channels: pass one channel, or references=2 for stereo")
    flat = given.ravel() if channels == 2 else given
    samples = np.array(as_block("play", flat, "float32"), dtype=np.float32)
    np.nan_to_num(samples, copy=False, posinf=0, neginf=0)
    if not samples.any():
        raise SettingError("there is nothing to play: the audio is empty or silent")
    # One gain for both sides keeps their balance.
    loudest = max(energy(samples[side::channels]) for side in range(channels))
    rms = math.sqrt(loudest * channels / len(samples))
    peak = max(float(samples.max()), -float(samples.min()))
    samples *= min(1, _LOUDEST_RMS / rms, _LOUDEST_PEAK / peak)
    return samples.reshape(-1, 2) if channels == 2 else samples


def playback(
    play: str | Samples, samplerate: int = limits.DEFAULT_SAMPLERATE, channels: int = 1
) -> Samples:
    """One round of the loop, for what `checked_play` gave."""
    if not isinstance(play, str):
        return play
    samples = _noise(samplerate, channels) if play == "noise" else _sweeps(samplerate, channels)
    return samples if channels == 2 else samples.ravel()


def _noise(samplerate: int, channels: int) -> Samples:
    """White, and independent on each side."""
    shape = max(_NOISE_FRAMES, _NOISE_SECONDS * samplerate), channels
    noise = np.random.default_rng(0).standard_normal(shape, dtype=np.float32)
    noise *= _SIGNAL_RMS
    return noise


def _sweeps(samplerate: int, channels: int) -> Samples:
    """An exponential sweep and then silence, on one side after the other to tell them apart."""
    time = np.arange(_SWEEP_SECONDS * samplerate) / samplerate
    growth = math.log(_SWEEP_SHARE_OF_BAND * samplerate / 2 / _SWEEP_LOWEST_HZ) / _SWEEP_SECONDS
    sweep = np.sin(2 * np.pi * _SWEEP_LOWEST_HZ * np.expm1(growth * time) / growth)
    rise, fall = _SWEEP_FADE_SECONDS
    ramp = np.minimum(time / rise, time[::-1] / fall).clip(max=1)
    sweep *= math.sqrt(2) * _SIGNAL_RMS * np.sin(np.pi / 2 * ramp) ** 2

    turn = (_SWEEP_SECONDS + _SILENCE_SECONDS) * samplerate
    samples = np.zeros((channels * turn, channels), np.float32)
    for side in range(channels):
        samples[side * turn : side * turn + len(sweep), side] = sweep
    return samples
