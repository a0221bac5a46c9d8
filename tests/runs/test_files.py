"""`process_files`, against the stream processor, known paths and plain convolution."""

import csv
import json
import multiprocessing
import os
import pickle
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import resample

from bcsm_rt import FileError, SettingError, StateError, StreamProcessor, process_files, starting

from ..audio_files import NLMS, PATH, RATE, echo, noise, save, save_pair

may_warn = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pair(tmp_path):
    return save_pair(tmp_path)


def samples(path):
    return soundfile.read(path, dtype="float32")[0]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_found(result, atol=1e-3):
    assert_allclose(result.impulse_response[: len(PATH)], PATH, atol=atol)


def final_metrics(processor):
    found = processor.measurement
    solved = {"drift_ppm": found.drift_ppm, "estimated_nmsd_db": found.estimated_nmsd_db}
    return replace(processor.metrics, **solved)


def at_frame(monkeypatch, frame, action):
    """Run `action` as the processor is handed the block that holds `frame`."""
    process = StreamProcessor.process

    def watched(processor, reference, observed):
        if 0 <= frame - processor.metrics.frames < len(observed):
            action()
        return process(processor, reference, observed)

    monkeypatch.setattr(StreamProcessor, "process", watched)


@may_warn
@pytest.mark.parametrize("algorithm", ["auto", "bcsm-nlms", "nlms"])
def test_files_give_the_bits_of_the_stream_processor(tmp_path, algorithm):
    pair = save_pair(tmp_path, 70_001)
    options = {"taps": 16, "delay": 0, "algorithm": algorithm}
    result = process_files(*pair, residual="e.wav", estimate="y.wav", log="m.csv", **options)
    processor = StreamProcessor(samplerate=RATE, **options)
    estimate, residual = processor.process(*map(samples, pair))
    assert_array_equal(samples("y.wav"), estimate)
    assert_array_equal(samples("e.wav"), residual)
    assert_array_equal(result.impulse_response, processor.impulse_response)
    assert result.metrics == final_metrics(processor)
    assert (result.samplerate, result.taps, result.algorithm) == (RATE, 16, algorithm)


def test_convolving_the_reference_with_the_ir_file_gives_the_estimate(tmp_path):
    pair = save_pair(tmp_path, lag=300)
    process_files(*pair, ir="ir.wav", estimate="y.wav", delay=296, **NLMS)
    convolved = np.convolve(samples(pair[0]), samples("ir.wav"))[:RATE]
    assert_allclose(samples("y.wav")[RATE // 2 :], convolved[RATE // 2 :], atol=1e-4)


@may_warn
@pytest.mark.parametrize("lag", [806, -40])
def test_the_delay_is_found_before_the_start(tmp_path, lag):
    pair = save_pair(tmp_path, 4 * RATE, lag)
    result = process_files(*pair, taps=256, residual="e.wav", log="m.jsonl", ir="ir.npy")
    assert result.metrics.delay + result.impulse_response.argmax() == lag + PATH.argmax()
    first_row = json.loads((tmp_path / "m.jsonl").read_text().splitlines()[0])
    assert lag - 256 < first_row["delay"] <= lag
    assert len(samples("e.wav")) == 4 * RATE
    assert any(f"starts at lag {result.metrics.delay}" in n for n in result.warnings) == (lag < 0)


@pytest.mark.parametrize("lead", [5, 70_000])
def test_a_negative_delay_feeds_the_reference_early(lead):
    reference = noise(80_000 + lead)
    observed = echo(reference, -lead)[:80_000]
    pair = save("x.wav", reference), save("d.wav", observed)
    with pytest.warns(UserWarning, match=f"starts at lag -{lead:,}"):
        process_files(*pair, delay=-lead, residual="e.wav", ir="ir.txt", **NLMS)
    expected = StreamProcessor(**NLMS).process(reference[lead:], samples("d.wav"))[1]
    assert_array_equal(samples("e.wav"), expected)
    assert_allclose(np.loadtxt("ir.txt")[: len(PATH)], PATH, atol=1e-3)


def test_a_lead_longer_than_the_file_loses_no_sample(pair):
    process_files(*pair, delay=-2 * RATE, residual="e.wav", **NLMS)
    assert_array_equal(samples("e.wav"), samples(pair[1]))


def test_log_rows_cover_their_own_interval(tmp_path, pair):
    options = {"log_interval": 0.3, "true_response": PATH, "residual": "e.wav", **NLMS}
    result = process_files(*pair, log="m.jsonl", **options)
    process_files(*pair, log="m.csv", **options)
    rows = [json.loads(line) for line in (tmp_path / "m.jsonl").read_text().splitlines()]
    table = list(csv.DictReader((tmp_path / "m.csv").read_text().splitlines()))
    assert [{k: float(text) if text else None for k, text in row.items()} for row in table] == rows
    columns = "time_s nmsd_db update_ratio attenuation_db reference_noise_var delay"
    assert " ".join(rows[0]) == f"{columns} drift_ppm estimated_nmsd_db"
    assert [row["time_s"] for row in rows] == [0.3, 0.6, 0.9, 1.0]
    cuts = [4800, 9600, 14_400]
    observed, residual = np.split(samples(pair[1]), cuts), np.split(samples("e.wav"), cuts)
    expected = [10 * np.log10(d @ d / (e @ e)) for d, e in zip(observed, residual, strict=True)]
    assert_allclose([row["attenuation_db"] for row in rows], expected, atol=0.01)
    assert rows[-1]["nmsd_db"] == result.metrics.nmsd_db < -60


def test_the_log_is_flushed_as_it_goes_and_has_no_nmsd_without_a_truth(tmp_path, pair, monkeypatch):
    seen = []
    at_frame(monkeypatch, 5000, lambda: seen.extend((tmp_path / "m.csv").read_text().split()))
    process_files(*pair, log="m.csv", **NLMS)
    assert [line.split(",")[:2] for line in seen[1:]] == [["0.1", ""], ["0.2", ""], ["0.3", ""]]


def test_truth_and_initial_weights_may_be_files(pair):
    np.savetxt("path.txt", PATH)
    options = {"true_response": "path.txt", "initial_weights": "path.txt", "algorithm": "nlms"}
    metrics = process_files(*pair, **options).metrics
    assert metrics.nmsd_db < -100
    assert metrics.attenuation_db > 100


@pytest.mark.parametrize("rate", [8_000, 44_100, 48_000])
def test_a_reference_at_another_rate_is_resampled_in_time(rate):
    source = resample(noise(6000), RATE)  # nothing above 3 kHz, which every rate holds
    pair = save("x.wav", resample(source, rate), rate), save("d.wav", echo(source))
    nearly_fixed = {"algorithm": "nlms", "initial_weights": PATH, "step_size": 1e-6}
    with pytest.warns(UserWarning, match=f"resampling x.wav from {rate:,} Hz to 16,000 Hz"):
        process_files(*pair, residual="e.wav", **nearly_fixed)
    assert (soundfile.info("e.wav").samplerate, soundfile.info("e.wav").frames) == (RATE, RATE)
    assert np.std(samples("e.wav")[1000:-1000]) < 1e-3 * np.std(echo(source))


def test_the_observed_file_sets_the_length(pair):
    save("long.wav", np.append(samples(pair[0]), noise(5000, seed=1)))
    assert process_files("long.wav", pair[1], residual="e.wav", **NLMS).warnings == ()
    assert len(samples("e.wav")) == RATE
    save("short.wav", samples(pair[0])[: RATE // 2])
    with pytest.warns(UserWarning, match=r"short\.wav ends 0\.50 s before"):
        process_files("short.wav", pair[1], residual="e.wav", **NLMS)
    assert_array_equal(samples("e.wav")[RATE // 2 + 16 :], samples(pair[1])[RATE // 2 + 16 :])


def test_a_truncated_reference_is_reported_even_if_it_lasts_long_enough(pair):
    save("cut.wav", np.append(samples(pair[0]), noise(RATE, seed=1)))
    os.truncate("cut.wav", 6 * RATE)
    with pytest.warns(UserWarning, match=r"cut\.wav is truncated"):
        assert_found(process_files("cut.wav", pair[1], **NLMS))


def test_dual_mono_just_works_even_dithered_or_compressed(pair):
    reference, observed = map(samples, pair)
    dither = np.random.default_rng(2).integers(-1, 2, (RATE, 2)) / 32768
    save("x.wav", reference[:, None] + dither, subtype="PCM_16")
    save("d.wav", np.column_stack([observed, observed]))
    assert_found(process_files("x.wav", "d.wav", **NLMS))
    save("d.ogg", np.column_stack([observed, observed]), subtype="VORBIS")
    assert_found(process_files("x.wav", "d.ogg", step_size=0.05, **NLMS), atol=0.05)


@pytest.mark.parametrize("role", ["reference", "observed"])
def test_one_channel_of_true_stereo_can_be_chosen(tmp_path, role):
    files = dict(zip(("reference", "observed"), save_pair(tmp_path), strict=True))
    wanted = samples(files[role])
    other = np.append(wanted[: RATE // 2], noise(len(wanted) - RATE // 2, seed=3))
    save(files[role], np.column_stack([other, wanted]))
    result = process_files(**files, **{f"{role}_channel": 2}, **NLMS)
    assert_found(result)
    assert result.warnings == ()
    with pytest.raises(SettingError, match=rf"{role}_channel cannot be 3: .* channels 1 to 2"):
        process_files(**files, **{f"{role}_channel": 3})


def test_one_file_holds_both_signals(pair):
    reference, observed = map(samples, pair)
    assert_found(process_files(save("a.wav", np.column_stack([reference, observed])), **NLMS))
    swapped = save("b.wav", np.column_stack([observed, reference]))
    assert_found(process_files(swapped, reference_channel=2, **NLMS))
    array = save("c.wav", np.column_stack([reference, observed, noise(RATE, 1), reference]))
    assert_found(process_files(array, reference_channel=4, observed_channel=2, **NLMS))
    with pytest.warns(UserWarning, match="4 channels: taking 1 as the reference and 2"):
        assert_found(process_files(array, **NLMS))
    with pytest.warns(UserWarning, match="are the same signal"):
        process_files(array, reference_channel=4, observed_channel=1, **NLMS)
    with pytest.raises(SettingError, match="are both 2"):
        process_files(array, reference_channel=2, observed_channel=2)
    with pytest.raises(SettingError, match="has 1 channel: name the observed file too"):
        process_files(pair[0])


@pytest.mark.parametrize(("index", "role"), [(0, "reference"), (1, "observed signal")])
def test_silence_is_named_and_a_failed_run_changes_no_file(tmp_path, pair, index, role):
    outputs = {"residual": "e.wav", "log": "m.csv", "ir": "ir.npy", "save_state": "s.npz"}
    process_files(*pair, **outputs, **NLMS)
    save(pair[index], np.zeros(RATE))
    before = contents(tmp_path)
    with pytest.raises(FileError, match=f"the {role}, .*wav, is all silence"):
        process_files(*pair, **outputs, estimate="y.flac", **NLMS)
    assert contents(tmp_path) == before
    with pytest.warns(UserWarning, match="is all silence"):
        assert process_files(*pair, load_state="s.npz").metrics.frames == 2 * RATE


@pytest.mark.parametrize("rate", [RATE, 2 * RATE])
def test_bad_samples_are_counted_and_reach_no_output(pair, rate):
    reference = noise(rate)
    reference[[100, 200]] = np.nan, np.inf
    with pytest.warns(UserWarning, match="2 NaN or infinite samples|resampling"):
        result = process_files(save("x.wav", reference, rate), pair[1], residual="e.wav", **NLMS)
    assert "2 NaN or infinite samples" in result.warnings[-1]
    assert np.isfinite(samples("e.wav")).all()


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"residual": "observed.wav"}, SettingError, "is an input"),
        ({"estimate": "link.wav"}, SettingError, "is an input"),
        ({"ir": "hard.wav"}, SettingError, "is an input"),
        ({"ir": "old.txt", "true_response": "old.txt"}, SettingError, "is an input"),
        ({"ir": "old.txt", "load_state": "old.txt"}, SettingError, "is an input"),
        ({"residual": "a.wav", "ir": "./a.wav"}, SettingError, "cannot hold both"),
        ({"save_state": "gone/s.npz"}, FileError, "there is no folder gone"),
        ({"plot": "."}, FileError, "it is a folder"),
        ({"plot": "x" * 300 + ".png"}, FileError, "name too long"),
        ({"plot": "r.doc"}, SettingError, r"\.png"),
        ({"log": "m.txt"}, SettingError, r"\.csv or \.jsonl"),
        ({"ir": "ir.mat"}, SettingError, r"\.npy"),
        ({"ir": "ir.flac", "subtype": "FLOAT"}, SettingError, "subtype must be one of"),
        ({"log_interval": 0}, SettingError, "log_interval must be above 0"),
        ({"taps": 10**12, "log": "m.csv"}, SettingError, "taps must be .* 262,144"),
        ({"delay": -(10**12)}, SettingError, "delay must be"),
        ({"load_state": "old.txt"}, StateError, "not a bcsm-rt state"),
        ({"samplerate": 8000}, TypeError, "unexpected keyword argument 'samplerate'"),
    ],
)
def test_mistakes_are_refused_before_the_work(tmp_path, pair, monkeypatch, options, error, cause):
    (tmp_path / "link.wav").symlink_to(pair[0])
    (tmp_path / "hard.wav").hardlink_to(pair[0])
    (tmp_path / "old.txt").write_text("1\n")
    before = contents(tmp_path)
    at_frame(monkeypatch, 0, lambda: pytest.fail("the work started"))
    with pytest.raises(error, match=cause):
        process_files(*pair, **options)
    assert contents(tmp_path) == before


def test_ctrl_c_leaves_valid_files_that_agree_with_each_other(tmp_path, pair, monkeypatch):
    process_files(*pair, residual="whole.wav", **NLMS)
    at_frame(monkeypatch, 4799, lambda: signal.raise_signal(signal.SIGINT))
    outputs = {"residual": "e.wav", "estimate": "y.flac", "ir": "ir.npy", "save_state": "s.npz"}
    with pytest.raises(KeyboardInterrupt):
        process_files(*pair, log="m.csv", **outputs, **NLMS)
    saved = StreamProcessor.load("s.npz")
    assert saved.metrics.frames == len(samples("y.flac")) == 4800
    assert_array_equal(samples("e.wav"), samples("whole.wav")[:4800])
    assert_array_equal(np.load("ir.npy"), saved.impulse_response)
    assert len((tmp_path / "m.csv").read_text().splitlines()) == 1 + 3
    assert not list(tmp_path.glob(".*"))


@may_warn
def test_ctrl_c_during_the_search_for_the_delay_keeps_what_was_read(pair, monkeypatch):
    process_files(*pair, residual="whole.wav", delay="auto", **NLMS)
    first_pass = starting.first_pass

    def interrupted_once(*_):
        monkeypatch.setattr(starting, "first_pass", first_pass)
        raise KeyboardInterrupt

    monkeypatch.setattr(starting, "first_pass", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        process_files(*pair, residual="e.wav", delay="auto", **NLMS)
    assert_array_equal(samples("e.wav"), samples("whole.wav"))


@may_warn
@pytest.mark.parametrize("algorithm", ["auto", "bcsm-nlms"])
def test_a_saved_state_continues_bit_for_bit(pair, algorithm):
    options = {"taps": 16, "delay": 0, "algorithm": algorithm}
    whole = process_files(*pair, residual="whole.wav", **options)
    first, second = np.split(np.column_stack([samples(path) for path in pair]), [7001])
    process_files(save("1.wav", first), save_state="s.npz", **options)
    rest = process_files(
        save("2.wav", second), load_state="s.npz", save_state="s.npz", residual="e.wav"
    )
    assert_array_equal(samples("e.wav"), samples("whole.wav")[7001:])
    assert rest.metrics == whole.metrics == final_metrics(StreamProcessor.load("s.npz"))
    with pytest.raises(SettingError, match="taps must match the state"):
        process_files("2.wav", load_state="s.npz", taps=32)


def test_any_executor_can_run_it(pair):
    expected = process_files(*pair, **NLMS)
    assert pickle.loads(pickle.dumps(expected)).metrics == expected.metrics
    spawn = multiprocessing.get_context("spawn")
    for executor in (ThreadPoolExecutor(1), ProcessPoolExecutor(1, spawn)):
        with executor:
            result = executor.submit(process_files, *pair, residual="e.wav", **NLMS).result()
            failure = executor.submit(process_files, "gone.wav").exception()
        assert_array_equal(result.impulse_response, expected.impulse_response)
        assert isinstance(failure, FileError)


@pytest.mark.parametrize("algorithm", ["nlms", "auto"])
def test_a_state_saved_with_chosen_taps_loads_with_the_same_options(tmp_path, algorithm):
    reference = 0.1 * np.random.default_rng(0).standard_normal(24_000)
    pair, state = tmp_path / "pair.wav", tmp_path / "state.npz"
    soundfile.write(pair, np.c_[reference, np.convolve(reference, [0, 0.5, 0.2])[:-2]], 8000)
    first = process_files(pair, algorithm=algorithm, taps="auto", save_state=state)
    second = process_files(pair, algorithm=algorithm, taps="auto", load_state=state)
    assert second.metrics.frames == 2 * first.metrics.frames
