"""The batch estimator's bookkeeping. What it estimates is tested with each estimator."""

from dataclasses import replace

import numpy as np
import pytest

from bcsm_rt.config import Config
from bcsm_rt.estimation.batch import FINE, BatchEstimator
from bcsm_rt.estimation.delay.model import DelayModel
from bcsm_rt.estimation.dsp.stft import stft_for
from bcsm_rt.estimation.response.solved import SolvedWeights
from bcsm_rt.estimation.state import EstimatorState
from bcsm_rt.metrics import nmsd_db

from .signals import audio_of, both_rates, coloured, decaying_path, through


@both_rates
def test_audio_is_accumulated_again_after_the_taps_move_past_its_first_frame(rate):
    """Under a negative lag, the oldest usable frame moves with the first tap."""
    rng, lag = np.random.default_rng(0), -700
    x, path = rng.standard_normal(2 * rate), decaying_path(64, rng)
    d = np.pad(through(x, path)[-lag:], (0, -lag))
    config = Config(taps=64, chooses_taps=False, delay="auto", samplerate=rate)
    batch = BatchEstimator(config, audio_of(x, d), len(d) + lag)
    state = replace(EstimatorState.initial(config), delay=DelayModel(lag - 600))
    state = state.emptied(batch.oldest(state)).from_tap(600)
    for _ in range(3):
        state = batch.reaccumulate(state, FINE)
    assert nmsd_db(state.response.weights[0], path) < -35


@pytest.mark.parametrize(("gain", "is_kept"), [(1, True), (0.5, False)])
def test_weights_from_more_audio_stay_unless_the_new_audio_contradicts_them(gain, is_kept):
    rate, rng = 16_000, np.random.default_rng(0)
    x, path = coloured(rate, rng, 0.9), decaying_path(2000, rng)
    d = gain * through(x, path) + 0.05 * coloured(rate, rng)
    config = Config(taps=len(path), chooses_taps=False, delay=0, samplerate=rate)
    old = SolvedWeights.given(path[None], stft_for(rate))  # as if from 4 s
    state = replace(EstimatorState.initial(config), solved=old).emptied(0)
    assert (BatchEstimator(config, audio_of(x, d)).reaccumulate(state).solved is old) == is_kept
