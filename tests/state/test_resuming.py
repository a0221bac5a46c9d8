"""A saved stream goes on bit for bit, whatever it was in the middle of."""

import copy
import pickle

import numpy as np
import pytest

from bcsm_rt import StreamProcessor
from bcsm_rt.simulate import random_path
from bcsm_rt.state import checkpoint
from benchmarks import scenes
from benchmarks.trials import down_db

RATE = 4000


def recorded(seconds=5, taps=48, references=1, jump=0, gain=1, **set_up):
    """Bursts of noise, so that the reference's own noise can be estimated."""
    rng = np.random.default_rng(0)
    sounding = np.arange(seconds * RATE)[:, None] % 3000 < 2200
    source = 0.1 * rng.standard_normal((seconds * RATE, references)) * sounding
    truth = np.column_stack([random_path(taps, rng) for _ in range(references)])
    scene = scenes.record(source, truth, RATE, rng, reference_snr_db=25, **set_up)
    observed = np.insert(scene.observed, 3 * RATE, np.zeros(jump))
    observed[3 * RATE :] *= gain
    return scene.reference.squeeze(), observed[: len(source)]


def has_solved(processor):
    return processor._supervisor.state.solved is not None


# The scene, the settings, and what must have come about by the last save.
CASES = {
    "chosen length": ({}, {"taps": "auto"}, lambda p: p.taps != 512),
    "drift": ({"ppm": 200}, {"taps": 96}, lambda p: p._supervisor.state.delay.slope),
    "two references": ({"references": 2}, {"taps": 96, "references": 2}, has_solved),
    "a tail": ({"taps": 900}, {"taps": 1100, "dtype": "float64"}, has_solved),
    "a jump": ({"jump": 200}, {"taps": 96}, lambda p: len(p._supervisor.state.jumps)),
    "a step in gain": (
        {"gain": 3},
        {"taps": 96},
        lambda p: p._supervisor.state.first_frame is None,
    ),
    "a mute": ({"gain": 0}, {"taps": 96}, lambda p: not p.weights.any()),
    "bare equation": ({}, {"taps": 96, "step_size": 0.2, "regularization": 0.1}, has_solved),
    "bcsm-nlms": ({}, {"taps": 96, "algorithm": "bcsm-nlms", "delay": "auto"}, lambda p: p.delay),
    "sm-nlms": ({}, {"taps": 160, "algorithm": "sm-nlms"}, lambda p: p.weights.any()),
    "nlms": ({}, {"taps": 160, "algorithm": "nlms"}, lambda p: p.weights.any()),
}


def assert_same_results(resumed, original):
    np.testing.assert_array_equal(resumed.weights, original.weights)
    np.testing.assert_array_equal(resumed.impulse_response, original.impulse_response)
    assert resumed.metrics == original.metrics
    assert resumed.measurement.findings == original.measurement.findings


def relay(signals, options, frozen=range(0)):
    """One processor runs on, beside one that is saved and opened again after every block."""
    original, resumed = (StreamProcessor(samplerate=RATE, **options) for _ in range(2))
    cuts = np.sort([0, 1, 1024, *np.random.default_rng(1).integers(len(signals[0]), size=10)])
    for number, block in enumerate(zip(*(np.split(x, cuts) for x in signals), strict=True)):
        original.adapting = resumed.adapting = number not in frozen
        resumed = pickle.loads(pickle.dumps(resumed))
        np.testing.assert_array_equal(resumed.process(*block), original.process(*block))
    assert_same_results(resumed, original)
    return original


@pytest.mark.parametrize(("scene", "options", "came_about"), CASES.values(), ids=CASES)
def test_a_stream_resumes_bit_for_bit(scene, options, came_about):
    assert came_about(relay(recorded(**scene), options))


def test_a_stream_resumes_bit_for_bit_while_frozen_and_after():
    relay(recorded(taps=900, ppm=200), {"taps": 1100}, frozen=(0, 1, 7, 8, 11))


def test_work_in_flight_falls_due_when_it_would_have(tmp_path):
    reference, observed = recorded(taps=900)
    original = StreamProcessor(1100, RATE)
    for at in range(0, len(reference), 100):
        original.process(reference[at : at + 100], observed[at : at + 100])
        if has_solved(original) and original._supervisor.pending is not None:
            break
    else:
        pytest.fail("no work was ever unfinished")
    original.save(tmp_path / "state")
    copies = StreamProcessor.load(tmp_path / "state"), copy.deepcopy(original)
    unsaved = StreamProcessor(1100, RATE)
    expected = np.array(unsaved.process(reference, observed))[:, at + 100 :]
    for each in (original, *copies):
        outputs = each.process(reference[at + 100 :], observed[at + 100 :])
        np.testing.assert_array_equal(outputs, expected)
        assert_same_results(each, unsaved)


@pytest.mark.parametrize(("scene", "options", "_"), CASES.values(), ids=CASES)
def test_a_checkpoint_of_another_revision_is_ignored_and_the_model_resumes(
    monkeypatch, scene, options, _
):
    reference, observed = recorded(seconds=8, **scene)
    original, cut = StreamProcessor(samplerate=RATE, **options), 5 * RATE + 77
    original.process(reference[:cut], observed[:cut])
    state = original.__getstate__()
    # Another revision may hold other keys, and mean other things by these.
    state["checkpoint.something_new"] = state["checkpoint.alarmed_at"] = np.zeros(3)
    monkeypatch.setattr(checkpoint, "REVISION", checkpoint.REVISION + 1)
    resumed = StreamProcessor.__new__(StreamProcessor)
    resumed.__setstate__(state)

    np.testing.assert_array_equal(resumed.weights, original.weights)
    assert resumed.metrics == original.metrics
    if original.weights.any():
        np.testing.assert_array_equal(resumed.impulse_response, original.impulse_response)
    found, expected = (p.process(reference[cut:], observed[cut:])[1] for p in (resumed, original))
    # The running errors that judge the weights start afresh, which costs a little at first.
    assert down_db(found, expected) < 1.5
    assert down_db(found[-RATE:], expected[-RATE:]) < 0.5
    assert resumed.measurement.findings == original.measurement.findings


def test_the_model_alone_opens_and_goes_on_learning():
    reference, observed = recorded(seconds=20, taps=900)
    original, cut = StreamProcessor(1100, RATE), 6 * RATE + 77
    original.process(reference[:cut], observed[:cut])
    state, resumed = original.__getstate__(), StreamProcessor.__new__(StreamProcessor)
    resumed.__setstate__({k: a for k, a in state.items() if not k.startswith(("check", "audio"))})
    np.testing.assert_array_equal(resumed.weights, original.weights)
    before = resumed.measurement.estimated_nmsd_db
    residual = resumed.process(reference[cut:], observed[cut:])[1]
    assert down_db(observed[cut + RATE :], residual[RATE:]) > 20
    assert resumed.measurement.estimated_nmsd_db < before - 3
    assert resumed.measurement.findings == ()
