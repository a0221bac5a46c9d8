"""Measure the path from loudspeaker to microphone, with no Python on the audio thread.

Usage: python demos/live_stream.py [DEVICE [SECONDS]]
"""

import sys

import numpy as np

from bcsm_rt import LiveStream

device = sys.argv[1] if len(sys.argv) > 1 else None
seconds = float(sys.argv[2]) if len(sys.argv) > 2 else 5

with LiveStream(device, play="noise", duration=seconds, taps="auto") as stream:
    residual = np.concatenate([block.residual for block in stream])

found = stream.measurement
for finding in found.findings:
    print(f"{finding.code}: {finding.message}")
peak = found.delay + np.abs(found.impulse_response).argmax()
print(f"Strongest echo after {peak} samples")
print(f"Attenuation {stream.metrics.attenuation_db:.1f} dB")
print(f"Kept {len(residual)} samples of residual, with {stream.status.xruns} xruns")
