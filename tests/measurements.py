"""Measurements with stated errors, for testing what presents them."""

import numpy as np

from bcsm_rt import Finding, Measurement
from bcsm_rt.measurement import third_octave_centres

CLIPPED = Finding("clipped", "12% of the observed signal is at full scale: record it more quietly")


def room(taps=4000, onset=300, seed=0):
    """A direct sound of 0.5, and a tail that falls by 60 dB."""
    response = np.zeros(taps)
    tail = np.random.default_rng(seed).standard_normal(taps - onset)
    response[onset:] = 0.03 * tail * np.geomspace(1, 1e-3, taps - onset)
    response[onset] = 0.5
    return response


def measured(response, *findings, rate=48_000, delay=0, nmsd_db=-30.0, band=(45.0, 14_100.0)):
    """Its error is `nmsd_db` throughout `band`, and unknown outside."""
    centres = third_octave_centres(rate)
    low, high = band or (0, 0)
    errors = np.where((low < centres) & (centres < high), nmsd_db or 0, 0.0)
    if response.ndim == 2:
        errors = np.column_stack([errors, errors])
    return Measurement(response, delay, rate, 12.5, nmsd_db, band, centres, errors, findings)
