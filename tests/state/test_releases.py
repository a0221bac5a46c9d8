"""States that releases have saved must open for ever."""

import json
import pickle
import shutil
import zipfile

import numpy as np
import pytest

from bcsm_rt import StreamProcessor
from bcsm_rt.metrics import nmsd_db

from .fixtures import FIXTURE_PATH, FOLDER, MORE_OF_VERSION_2, as_read, fixture_signals, signals_of

LAGS = {"found-delay": 700, "negative-delay": -60, "paper": 20, "long": 300}


def version_1(name):
    with np.load(FOLDER / "as-read-by-v1.npz") as saved:
        was = {key.split(".")[1]: saved[key] for key in saved if key.startswith(name)}
    return StreamProcessor.load(FOLDER / f"state-v1-{name}.npz"), was


def error_db(response, delay, lag):
    return nmsd_db(response, np.pad(FIXTURE_PATH, (1000 + lag, 0)), 1000 + delay)


def go_on(processor, seed, lag):
    reference, observed = fixture_signals(seed, lag)
    return processor.process(np.roll(reference, -processor._supervisor.lead), observed)[1]


@pytest.mark.parametrize(("name", "lag"), LAGS.items())
def test_version_1_opens_with_all_that_it_had_and_goes_on_learning(name, lag):
    processor, was = version_1(name)
    with np.load(FOLDER / f"state-v1-{name}.npz") as saved:
        settings = json.loads(str(saved["settings"]))
    assert {key: getattr(processor._config, key) for key in settings} == settings
    now = as_read(processor)
    np.testing.assert_array_equal(now["weights"], was["weights"])
    np.testing.assert_array_equal(now["counts"], was["counts"])
    opened = error_db(now["response"], processor.delay, lag)
    assert opened <= error_db(was["response"], processor.delay, lag) < 0

    if processor.algorithm != "auto":
        return  # how it goes on has a test of its own

    for seed in (3, 4):
        residual = go_on(processor, seed, lag)
    burst = slice(6700 + lag, 7500 + lag)
    assert residual[burst].var() < 0.03 * fixture_signals(4, lag)[1][burst].var()
    assert error_db(processor.impulse_response, processor.delay, lag) < opened


def test_version_1_keeps_the_exact_response_of_a_path_with_no_noise_and_no_pause():
    processor, was = version_1("clean")
    assert error_db(processor.impulse_response, 0, 40) <= error_db(was["response"], 0, 40) < -90


def test_a_paper_algorithm_continues_as_it_would_have():
    processor, was = version_1("paper")
    residual = processor.process(*np.array(fixture_signals(2, LAGS["paper"]))[:, :2000])[1]
    np.testing.assert_allclose(residual, was["next_residual"], rtol=0, atol=1e-12)


@pytest.mark.parametrize("name", ["found-delay", "long"])
def test_version_1_saved_again_at_once_loses_nothing(name):
    processor, _ = version_1(name)
    again = pickle.loads(pickle.dumps(processor))
    np.testing.assert_array_equal(again.weights, processor.weights)
    np.testing.assert_array_equal(go_on(again, 2, LAGS[name]), go_on(processor, 2, LAGS[name]))


def test_version_1_keeps_its_true_response_and_its_noise():
    processor = StreamProcessor.load(FOLDER / "state-v1.npz")
    np.testing.assert_array_equal(processor.true_response, np.pad(FIXTURE_PATH, (40, 0)))
    assert processor.metrics.reference_noise_var == pytest.approx(1e-4, rel=0.3)
    assert processor.metrics.nmsd_db < -35


@pytest.mark.parametrize("in_gap", [False, True])
def test_version_1_takes_a_dc_offset_off_its_reference_once(tmp_path, in_gap):
    residuals = []
    for offset in (0.0, 0.5):
        state = dict(np.load(FOLDER / "state-v1.npz"))
        state["supervisor.in_gap"] = np.array(in_gap)
        state["supervisor.control.reference_offset.value"] = np.array(offset)
        state["supervisor.history.samples"][0] += offset
        state["kernel.tape"][0] += offset
        np.savez(tmp_path / "state.npz", **state)
        reference, observed = (x[:100] for x in fixture_signals(2))
        processor = StreamProcessor.load(tmp_path / "state.npz")
        residuals.append(processor.process(reference + offset, observed)[1])
    np.testing.assert_allclose(*residuals, rtol=0, atol=1e-5)


def test_version_1_opens_with_the_keyword_that_numpy_2_0_stored(tmp_path):
    path = shutil.copy(FOLDER / "state-v1.npz", tmp_path)
    with zipfile.ZipFile(path, "a") as archive, archive.open("allow_pickle.npy", "w") as member:
        np.save(member, False)
    expected = StreamProcessor.load(FOLDER / "state-v1.npz").weights
    np.testing.assert_array_equal(StreamProcessor.load(path).weights, expected)


def test_version_2_opens_with_all_that_it_had_and_goes_on_learning():
    processor = StreamProcessor.load(FOLDER / "state-v2.npz")
    now, was = as_read(processor), dict(np.load(FOLDER / "as-read-by-v2.npz"))
    np.testing.assert_allclose(now["weights"], was["weights"], rtol=0, atol=1e-6)
    np.testing.assert_array_equal(now["counts"], was["counts"])
    opened = processor.metrics.nmsd_db
    assert opened < error_db(was["response"], processor.delay, 40) + 0.1 < -30
    for seed in (2, 3, 4):
        go_on(processor, seed, 40)
    assert processor.metrics.nmsd_db < opened


def more_of_version_2(name):
    with np.load(FOLDER / "as-read-by-v2-more.npz") as saved:
        was = {key.split(".")[1]: saved[key] for key in saved if key.startswith(name)}
    return StreamProcessor.load(FOLDER / f"state-v2-{name}.npz"), was


@pytest.mark.parametrize("name", MORE_OF_VERSION_2)
def test_version_2_of_any_kind_keeps_its_weights_and_goes_on_cancelling(name):
    processor, was = more_of_version_2(name)
    again, now = pickle.loads(pickle.dumps(processor)), as_read(processor)
    np.testing.assert_allclose(now["weights"], was["weights"], rtol=0, atol=1e-6)
    np.testing.assert_array_equal(now["counts"], was["counts"])
    assert nmsd_db(now["response"], was["response"]) < -25
    assert processor.adapting == (name != "frozen")

    signals = [signal[:200] for signal in signals_of(name, 2)]
    residual = processor.process(*signals)[1]
    np.testing.assert_array_equal(again.process(*signals)[1], residual)
    if name in ("bare", "paper", "frozen"):  # nothing new takes part in these
        np.testing.assert_allclose(residual, was["next_residual"], rtol=0, atol=1e-6)
    assert residual.var() < 1.3 * was["next_residual"].var()


@pytest.mark.parametrize("name", ["stereo", "drift", "solving", "frozen"])
def test_version_2_keeps_its_settings_and_drift_and_goes_on_learning(name):
    processor, _ = more_of_version_2(name)
    with np.load(FOLDER / f"state-v2-{name}.npz") as saved:
        settings, slope = json.loads(str(saved["settings"])), saved["path.clock.slope"]
    assert {key: getattr(processor._config, key) for key in settings} == settings
    assert processor._supervisor.state.delay.slope == slope
    before, processor.adapting = processor.measurement.estimated_nmsd_db, True
    for seed in 2, 3, 4, 5:
        processor.process(*signals_of(name, seed))
    assert processor.measurement.estimated_nmsd_db < before - 2


def test_a_pickle_of_version_2_opens():
    processor = pickle.loads((FOLDER / "state-v2-stereo.pickle").read_bytes())
    np.testing.assert_array_equal(processor.weights, more_of_version_2("stereo")[0].weights)
