"""SpeexDSP's frequency-domain echo canceller, from the system's libspeexdsp, for comparison."""

import ctypes
import ctypes.util

import numpy as np

from . import native

FRAME = 128


def available() -> bool:
    return ctypes.util.find_library("speexdsp") is not None


def pcm(signal: np.ndarray, frame: int = FRAME) -> np.ndarray:
    """16-bit samples, padded to whole frames."""
    padded = np.pad(signal, (0, -len(signal) % frame))
    return np.clip(np.rint(padded * 32768), -32768, 32767).astype(np.int16)


def cancel(
    reference: np.ndarray, observed: np.ndarray, tail: int, samplerate: int, frame: int = FRAME
) -> np.ndarray:
    """The residual of two `pcm` signals. The loop over frames is in C, to be fair to its speed."""
    residual = np.empty_like(observed)
    library = native.build(
        "speex_loop.c", "-O2", link=(f"-l:{ctypes.util.find_library('speexdsp')}",)
    )
    library.cancel(
        *(array.ctypes.data_as(ctypes.c_void_p) for array in (reference, observed, residual)),
        *(len(observed), frame, tail, samplerate),
    )
    return residual
