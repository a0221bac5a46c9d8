"""What a take leaves out, where the taps reach past the reference's end."""

import numpy as np
import pytest

from bcsm_rt.estimation.delay.model import DelayModel
from bcsm_rt.estimation.dsp.stft import stft_for
from bcsm_rt.estimation.dsp.take import Take

from ..signals import audio_of, both_rates, coloured


@both_rates
@pytest.mark.parametrize(("last_level", "is_cut"), [(1, True), (0.01, False)])
def test_a_reference_that_has_sunk_to_its_noise_is_not_cut_off(rate, last_level, is_cut):
    x = coloured(2 * rate, np.random.default_rng(0)) * np.repeat([1, last_level], rate)
    ahead = rate // 4
    take = Take(DelayModel(-ahead).excerpt(audio_of(x, x), 0, len(x), 2 * ahead), stft_for(rate))
    assert take.unheard[1] == is_cut * (ahead + take.stft.stride // 2)
