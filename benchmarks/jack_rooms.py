"""Rooms as JACK devices, each with a microphone whose noise is 30 dB under ordinary playback.

near   one loudspeaker
far    the same, heard LATE_SECONDS later and on a clock that is PPM fast
stage  two loudspeakers

Run as `python -m benchmarks.jack_rooms NAME`. It prints a line when ready, and ends with stdin.
"""

import sys
from collections.abc import Callable

import numpy as np
import soxr

from tests.jack_devices import load_jack, offer

from . import sounds

RATE, PERIOD = 48_000, 1024
LATE_SECONDS, PPM = 0.9, 70
PATHS = np.column_stack([sounds.room(RATE, np.random.default_rng(side), 0.4) for side in (0, 1)])
_NOISE_RMS = 0.025 * 10 ** (-30 / 20)

Filter = Callable[[np.ndarray], np.ndarray]


def convolver(path: np.ndarray) -> Filter:
    """Uniformly partitioned overlap-save, a period at a time."""
    parts = np.pad(path, (0, -len(path) % PERIOD)).reshape(-1, PERIOD)
    spectra = np.fft.rfft(parts, 2 * PERIOD)
    past, recent = np.zeros_like(spectra), np.zeros(2 * PERIOD)

    def convolve(block: np.ndarray) -> np.ndarray:
        recent[:PERIOD], recent[PERIOD:] = recent[PERIOD:], block
        past[1:] = past[:-1]
        past[0] = np.fft.rfft(recent)
        return np.fft.irfft(np.einsum("pf,pf->f", past, spectra))[PERIOD:]

    return convolve


def other_clock() -> Filter:
    """The resampler gives more samples than it takes, so the delay grows."""
    resampler = soxr.ResampleStream(1e6, 1e6 + PPM, 1, "float32", "VHQ")
    queue = np.zeros(round(LATE_SECONDS * RATE), np.float32)

    def delay(block: np.ndarray) -> np.ndarray:
        nonlocal queue
        queue = np.concatenate([queue, resampler.resample_chunk(block)])
        block, queue = queue[:PERIOD], queue[PERIOD:]
        return block

    return delay


def room(loudspeakers: int, link: Filter = lambda block: block) -> Callable[..., None]:
    paths, rng = [convolver(path) for path in PATHS.T[:loudspeakers]], np.random.default_rng(2)

    def respond(*ports: np.ndarray) -> None:
        *played, microphone = ports
        echo = sum(path(link(block)) for path, block in zip(paths, played, strict=True))
        microphone[:] = echo + _NOISE_RMS * rng.standard_normal(PERIOD)

    return respond


if __name__ == "__main__":
    name, jack = sys.argv[1], load_jack()
    loudspeakers = 2 if name == "stage" else 1
    respond = room(1, other_clock()) if name == "far" else room(loudspeakers)
    client, callback = offer(jack, name, respond, 1, loudspeakers)
    print("ready", flush=True)
    sys.stdin.read()
    jack.jack_client_close(client)
