"""Draws the manual's picture: a simulated room, measured with no settings.

python -m benchmarks.picture docs/images/report.png
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy.signal import butter, fftconvolve, sosfilt

from bcsm_rt import process_files

RATE, SECONDS = 48_000, 20
LATE_SECONDS, DRIFT_PPM, SNR_DB, RINGING_SECONDS = 1.5, 40, 15, 0.4


def pink_noise(frames: int, rng: np.random.Generator) -> np.ndarray:
    slope = np.maximum(np.fft.rfftfreq(frames, 1 / RATE), 20) ** -0.5
    noise = np.fft.irfft(slope * np.fft.rfft(rng.standard_normal(frames)), frames)
    return 0.1 * noise / noise.std()


def room(rng: np.random.Generator) -> np.ndarray:
    """A small loudspeaker: its direct sound, three reflections, and a tail that falls 60 dB."""
    taps = round(RINGING_SECONDS * RATE)
    tail = 0.012 * rng.standard_normal(taps) * np.geomspace(1, 1e-3, taps)
    response = sosfilt(butter(1, 4000, fs=RATE, output="sos"), tail)
    response[[0, 130, 410, 700]] += 0.6, 0.2, -0.15, 0.1
    return sosfilt(butter(4, (60, 15_000), "bandpass", fs=RATE, output="sos"), response)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    played = pink_noise(SECONDS * RATE, rng)
    heard = soxr.resample(fftconvolve(played, room(rng)), RATE, RATE * (1 + DRIFT_PPM / 1e6), "VHQ")
    noise_rms = heard.std() * 10 ** (-SNR_DB / 20)
    heard = np.pad(heard, (round(LATE_SECONDS * RATE), 0))
    heard += noise_rms * rng.standard_normal(len(heard))
    with tempfile.TemporaryDirectory() as folder:
        reference, observed = Path(folder, "pink noise.wav"), Path(folder, "simulated room.wav")
        soundfile.write(reference, np.pad(played, (0, len(heard) - len(played))), RATE, "FLOAT")
        soundfile.write(observed, heard, RATE, "FLOAT")
        process_files(reference, observed, plot=sys.argv[1], taps="auto")
