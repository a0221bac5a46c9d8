"""Find the path between two recordings, and keep the residual and the impulse response.

python demos/wav_pair.py reference.wav observed.wav
"""

import sys

import numpy as np

from bcsm_rt import BcsmError, process_files


def main(reference: str, observed: str) -> None:
    result = process_files(
        reference, observed, residual="residual.wav", ir="response.wav", progress=True
    )
    lag = result.metrics.delay + int(np.abs(result.impulse_response).argmax())
    print(f"The path peaks at lag {lag} ({1000 * lag / result.samplerate:.1f} ms).")
    print(f"residual.wav is {result.metrics.attenuation_db:.1f} dB below the observed signal.")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except BcsmError as error:
        sys.exit(f"Error: {error}")
