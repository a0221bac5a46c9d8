"""Draws the README's picture: the report of a run on synthetic speech with a noisy reference.

python -m benchmarks.picture docs/images/report.png
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from bcsm_rt import process_files
from bcsm_rt.simulate import noisy_scenario, random_path, speech_like

RATE, TAPS = 16_000, 64

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    scenario = noisy_scenario(speech_like(15 * RATE, rng), random_path(TAPS, rng), rng)
    with tempfile.TemporaryDirectory() as folder:
        pair = Path(folder) / "speech, reference at 10 dB SNR.wav"
        signals = np.stack([scenario.reference, scenario.observed], axis=1)
        soundfile.write(pair, signals, RATE, "FLOAT")
        options = {"taps": TAPS, "delay": 0, "true_response": scenario.truth}
        process_files(pair, plot=sys.argv[1], log_interval=0.5, **options)
