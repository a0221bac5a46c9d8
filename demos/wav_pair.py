"""Find the path between two recordings, and keep the residual and the impulse response.

python demos/wav_pair.py reference.wav observed.wav
"""

import sys

import numpy as np

from bcsm_rt import BcsmError, process_files


def main(reference: str, observed: str) -> None:
    result = process_files(
        reference, observed, taps="auto", residual="residual.wav", ir="response.wav", progress=True
    )
    found = result.measurement
    for finding in found.findings:
        print(f"{finding.code}: {finding.message}")
    if found.valid_band_hz is None:
        sys.exit("No band of the path is known.")

    # A stereo reference gives two paths, a column each.
    for peak in np.atleast_1d(np.abs(found.impulse_response).argmax(axis=0)):
        lag = found.delay + peak
        print(f"The path peaks at lag {lag} ({1000 * lag / found.samplerate:.1f} ms).")
    low, high = found.valid_band_hz
    print(
        f"From {low:.0f} to {high:.0f} Hz its estimated NMSD is {found.estimated_nmsd_db:.0f} dB."
    )
    print(f"residual.wav is {result.metrics.attenuation_db:.1f} dB below the observed signal.")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except BcsmError as error:
        sys.exit(f"Error: {error}")
