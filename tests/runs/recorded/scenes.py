"""Known paths at the lowest rate, where minutes of audio cost little, and pipes to carry them."""

import os
import threading
from contextlib import contextmanager, suppress

import numpy as np

from bcsm_rt.metrics import nmsd_db

from ...audio_files import PATH, noise, pcm16, save, wav_bytes

RATE = 1000
PATHS = np.column_stack([PATH, np.roll(PATH, 2)[::-1]])
NLMS = {"algorithm": "nlms", "taps": 16}
# The cheapest settings that look ahead: once the length is chosen, nothing supervises the run.
LOOKING = {"algorithm": "nlms", "taps": "auto"}


def sound(seconds, seed=0, channels=None):
    return noise(round(seconds * RATE), seed, channels)


def silence(seconds):
    return np.zeros(round(seconds * RATE))


def heard(reference, lag=0, frames=None):
    """Through PATH, or PATHS if it is stereo, from `lag` on, with noise 50 dB down."""
    columns = reference.reshape(len(reference), -1).T
    whole = sum(np.convolve(column, path) for column, path in zip(columns, PATHS.T, strict=False))
    frames = len(reference) + lag if frames is None else frames
    moved = np.pad(whole, (max(lag, 0), frames))[max(-lag, 0) :][:frames]
    return moved + 0.002 * noise(frames, seed=99)


def saved(reference, observed):
    return save("x.wav", reference, RATE), save("d.wav", observed, RATE)


def error_db(found, lag=0, truth=PATH):
    """Of a Measurement, against a path that starts at `lag`."""
    assert found.impulse_response.shape[1:] == truth.shape[1:]
    return nmsd_db(found.impulse_response, truth, found.delay - lag)


def as_wav(audio):
    """As a recorder sends it, with no length in the header."""
    return wav_bytes(pcm16(audio), channels=audio[0].size, rate=RATE, size=0x8000_0000)


@contextmanager
def writer(work, *names):
    """Named pipes, and a thread that `work(*names)` keeps busy."""

    def write():
        with suppress(BrokenPipeError):
            work(*names)

    for name in names:
        os.mkfifo(name)
    thread = threading.Thread(target=write, daemon=True)
    thread.start()
    yield thread
    thread.join(10)
    assert not thread.is_alive()


@contextmanager
def piped(name, audio):
    def write(name):
        with open(name, "wb") as pipe:  # noqa: PTH123
            pipe.write(as_wav(audio))

    with writer(write, name):
        yield name
