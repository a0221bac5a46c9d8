"""The result object, and what it derives from the response."""

import dataclasses
import pickle

import numpy as np
import pytest

from bcsm_rt import Finding, Measurement
from bcsm_rt.metrics import nmsd_db


def test_a_measurement_is_frozen_and_stays_so_through_a_pickle():
    response = np.arange(8.0).reshape(4, 2)
    errors = [[-20, 3], [np.nan, -30]]
    findings = [Finding("clipped", "Turn it down.")]
    made = Measurement(response, -5, 8000, 1.5, -20, (90, 140), [100, 125], errors, findings)
    response[0] = 9
    for each in (made, pickle.loads(pickle.dumps(made))):
        assert each.impulse_response.tolist() == [[0, 1], [2, 3], [4, 5], [6, 7]]
        assert each.band_error_db.tolist() == [[-20, 0], [0, -30]]
        assert (each.delay, each.findings) == (-5, tuple(findings))
        for array in (each.impulse_response, each.band_hz, each.band_error_db):
            assert not array.flags.writeable
        with pytest.raises(dataclasses.FrozenInstanceError):
            each.delay = 0


def test_two_paths_are_judged_as_one():
    truth = np.array([[0, 0], [3.0, 0], [0, 4.0]])
    found = np.array([[3.0, 0.5], [0, 4.0]])
    assert nmsd_db(found, truth, delay=1) == pytest.approx(-20)
