"""What the paper's algorithms estimate when they are not told it."""

import numpy as np
import pytest

from bcsm_rt import StreamProcessor
from bcsm_rt.simulate import ar1, noisy_scenario, random_path, speech_like
from bcsm_rt.supervisor.floors import SpectralFloor


@pytest.mark.parametrize("pole", [0, 0.5, 0.9])
def test_the_spectral_floor_of_an_ar1_signal_is_its_level_at_nyquist(pole):
    floor = SpectralFloor()
    for hop in ar1(512 * 200, np.random.default_rng(0), pole).reshape(-1, 512):
        level = floor.update(hop)
    assert level == pytest.approx((1 - pole) / (1 + pole), rel=0.15)


def test_the_estimated_reference_noise_stays_near_the_truth_through_a_long_run():
    rng = np.random.default_rng(0)
    scenario = noisy_scenario(ar1(100_000, rng), random_path(16, rng), rng)
    processor, estimates = StreamProcessor(16, 16_000, algorithm="bcsm-nlms"), []
    for blocks in np.reshape([scenario.reference, scenario.observed], (2, 20, -1)).swapaxes(0, 1):
        processor.process(*blocks)
        estimates.append(processor.metrics.reference_noise_var)
    assert estimates == pytest.approx([scenario.reference_noise_var] * 20, rel=0.5)


@pytest.mark.parametrize("source", [ar1, speech_like])
def test_an_untold_error_bound_gates_about_as_the_papers_does(source):
    rng = np.random.default_rng(0)
    scenario = noisy_scenario(source(160_000, rng), random_path(16, rng), rng, reference_snr_db=30)
    ratios = []
    for bound in (None, np.sqrt(5 * scenario.observed_noise_var)):
        processor = StreamProcessor(16, 16_000, algorithm="sm-nlms", error_bound=bound)
        processor.process(scenario.reference, scenario.observed)
        ratios.append(processor.metrics.update_ratio)
    assert ratios[0] == pytest.approx(ratios[1], abs=0.1)
