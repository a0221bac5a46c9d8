"""Run `process()` inside your own sounddevice callback: play noise, and cancel its echo.

Usage: python demos/own_callback.py [DEVICE [SECONDS]]
"""

import sys

import numpy as np
import sounddevice

from bcsm_rt import StreamProcessor

device = sys.argv[1] if len(sys.argv) > 1 else None
seconds = float(sys.argv[2]) if len(sys.argv) > 2 else 5
described = sounddevice.query_devices(device, "input")
samplerate = int(described["default_samplerate"])
# Asked for one input, ALSA would average the two of a stereo interface.
channels = min(described["max_input_channels"], 2), 1

# With `realtime`, no call ever waits for the thread that estimates the path.
processor = StreamProcessor(taps="auto", samplerate=samplerate, realtime=True)
rng = np.random.default_rng()


def callback(microphone, loudspeaker, frames, time, status):
    loudspeaker[:, 0] = 0.05 * rng.standard_normal(frames)
    # This returns the estimate and the residual: the microphone without the echo.
    processor.process(loudspeaker, microphone[:, 0])


with sounddevice.Stream(samplerate, device=device, channels=channels, callback=callback):
    sounddevice.sleep(round(1000 * seconds))

# Reading the measurement runs a solver, so it belongs outside the callback.
found = processor.measurement
for finding in found.findings:
    print(f"{finding.code}: {finding.message}")
peak = found.delay + np.abs(found.impulse_response).argmax()
print(f"Strongest echo after {peak} samples")
print(f"Attenuation {processor.metrics.attenuation_db:.1f} dB")
