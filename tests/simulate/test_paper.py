"""The paper's experiments, in quick versions, and the command that runs them."""

import re

import numpy as np
import pytest
import soundfile

from bcsm_rt.cli import main
from bcsm_rt.simulate import ar1, noisy_scenario, random_path, speech_like
from bcsm_rt.simulate.paper import AR1_FRAMES, TAPS, ar1_experiment, speech_experiment
from benchmarks import recordings

from ..plain import plain_filter

SM, FIRST, SECOND = "SM-NLMS", "BCSM-NLMS I", "BCSM-NLMS II"


def by_name(experiment):
    return {outcome.method.name: outcome for outcome in experiment.outcomes}


def run_paper(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(["paper", *map(str, arguments)])
    return ended.value.code


@pytest.fixture(scope="module")
def first_experiment():
    return by_name(ar1_experiment(trials=20))


def test_compensation_gains_3_db_whether_the_noise_is_told_or_estimated(first_experiment):
    sm, told, estimated = (first_experiment[name] for name in (SM, FIRST, SECOND))
    assert max(told.nmsd_db, estimated.nmsd_db) < sm.nmsd_db - 3
    assert told.nmsd_db == pytest.approx(estimated.nmsd_db, abs=1)
    assert sm.diverged == told.diverged == estimated.diverged == 0


def test_the_estimator_as_printed_diverges(first_experiment):
    assert first_experiment["II as printed"].diverged >= 3


def test_a_trial_is_the_plain_recursion_with_the_papers_parameters(first_experiment):
    rng = np.random.default_rng(0)
    trial = noisy_scenario(ar1(AR1_FRAMES, rng), random_path(TAPS, rng), rng)
    _, weights, _ = plain_filter(
        trial.reference,
        trial.observed,
        taps=16,
        algorithm="bcsm-nlms",
        step_size=0.365,
        regularization=0,
        error_bound=np.sqrt(5 * trial.observed_noise_var),
        reference_noise_var=trial.reference_noise_var,
    )
    measured = first_experiment["I as printed"].misalignment[0, -1]
    assert measured == pytest.approx(np.sum((weights - trial.truth) ** 2), rel=1e-6)


@pytest.mark.parametrize("source", ["synthetic", "recorded"])
def test_on_speech_both_beat_sm_nlms_and_neither_diverges(source, request):
    if source == "recorded":
        request.getfixturevalue("data")
        speech = recordings.speech()
    else:
        speech = speech_like(160_000, np.random.default_rng(0))
    outcomes = by_name(speech_experiment(speech, 16_000, trials=4))
    for name in (FIRST, SECOND):
        assert outcomes[name].nmsd_db < outcomes[SM].nmsd_db - 1
        assert outcomes[name].diverged == 0


def test_the_command_prints_both_tables_and_draws_both_figures(tmp_path, capsys):
    speech, plot = tmp_path / "my speech.flac", tmp_path / "figures.svg"
    soundfile.write(speech, speech_like(16_000, np.random.default_rng(0), 8_000), 8_000)
    assert run_paper("--trials", 2, "--speech", speech, "--plot", plot) == 0
    printed = capsys.readouterr().out
    assert f"2.0 s of {speech}, 2 trials" in printed
    shown = re.findall(r"BCSM-NLMS I +\S+ +(\S+) dB", printed)
    assert len(shown) == 2
    assert shown[0] == f"{by_name(ar1_experiment(2))[FIRST].nmsd_db:.1f}"
    assert all(name in plot.read_text() for name in ("Fig. 2", "Fig. 3"))


@pytest.mark.parametrize(
    ("samples", "message"), [(np.zeros(8000), "is silent"), (np.full(10, 0.1), "at least 400")]
)
def test_unusable_speech_gets_one_line(tmp_path, capsys, samples, message):
    soundfile.write(tmp_path / "speech.wav", samples, 8_000)
    assert run_paper("--speech", tmp_path / "speech.wav", "--plot", tmp_path / "p.png") in (1, 2)
    assert re.fullmatch(f"Error: .*{message}.*\n", capsys.readouterr().err)
    assert not (tmp_path / "p.png").exists()
