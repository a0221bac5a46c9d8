"""Files that are wrong in some way, of any version."""

import io
import pickle
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcsm_rt import FileError, StateError, StreamProcessor

from .fixtures import FOLDER, fixture_signals, version_2_processor


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    path = tmp_path_factory.mktemp("states") / "state.npz"
    version_2_processor().save(path)
    return {1: FOLDER / "state-v1.npz", 2: FOLDER / "state-v2.npz", 3: path}


@pytest.fixture(scope="module")
def arrays(files):
    return {version: dict(np.load(path)) for version, path in files.items()}


def rewritten(path, arrays, changes):
    np.savez(path, **{name: a for name, a in (arrays | changes).items() if a is not None})
    return path


KERNEL = {1: "kernel.", 2: "kernel.", 3: "checkpoint.kernel."}
IN_THE_KERNEL = [
    ("weights", np.zeros(17, np.float32), "kernel.weights should be"),
    ("history", None, "kernel.history is missing"),
    ("delay", 10**9, "out of range"),
    ("frames", -5, "negative"),
]
IN_ALL = [
    ({"version": 4}, "newer bcsm-rt"),
    ({"version": None}, "version is missing"),
    ({"format": "something else"}, "not a bcsm-rt state"),
    ({"settings": None}, "settings is missing"),
    ({"settings": "[1"}, "not a JSON object"),
    ({"settings": '{"taps": 1000000000}'}, "taps must be"),
    ({"settings": '{"colour": 1}'}, "setting colour is unknown"),
    ({"lead": np.array([{}], object)}, "plain array"),
]


@pytest.mark.parametrize(
    ("version", "changes", "cause"),
    [
        *((version, *case) for version in (1, 2, 3) for case in IN_ALL),
        *((v, {KERNEL[v] + key: a}, cause) for v in KERNEL for key, a, cause in IN_THE_KERNEL),
        (1, {"supervisor.history.end": 10**9}, "out of range"),
        (1, {"supervisor.control.step.leak": np.nan}, "not finite"),
        (2, {"path.clock.slope": 0.5}, "path.clock.slope is negative or out of range"),
        (2, {"path.guide.weights": None}, "path.guide.weights is missing"),
        (2, {"path.solution.response": np.zeros((1, 3))}, "path.solution.response should be"),
        (2, {"audio.samples": np.zeros((5, 9), np.float32)}, "audio.samples should be"),
        (2, {"path.colour": 1}, "path.colour is unknown"),
        (2, {"steering.hops_ahead": 7}, "steering.hops_ahead is negative or out of range"),
        (3, {"checkpoint.tracker.combiner.gain": None}, "combiner.gain is missing"),
        (3, {"checkpoint.tracker.path.model.slope": 0.5}, "out of range"),
        (3, {"checkpoint.tracker.kalman.taps": 10**6}, "out of range"),
        (3, {"checkpoint.kernel.frames": 5}, "is not counts.frames"),
        (3, {"weights": None}, "weights is missing"),
        (3, {"audio.gaps": np.zeros(3, np.int64)}, "audio.gaps should be"),
    ],
    ids=lambda value: "" if isinstance(value, dict) else None,
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, arrays, version, changes, cause):
    with pytest.raises(StateError, match=cause):
        StreamProcessor.load(rewritten(tmp_path / "state.npz", arrays[version], changes))


def opened(arrays):
    """As a pickle is, which checks all that a file does, and spares the zip."""
    processor = StreamProcessor.__new__(StreamProcessor)
    processor.__setstate__({name: a for name, a in arrays.items() if name != "format"})
    return processor


@pytest.mark.parametrize("version", [1, 2, 3])
def test_nan_anywhere_in_the_filter_is_refused(arrays, version):
    saved = arrays[version]
    prefixes = KERNEL[version], "checkpoint.tracker."
    names = [name for name in saved if name.startswith(prefixes) and saved[name].dtype.kind == "f"]
    assert {KERNEL[version] + key for key in ("weights", "scale", "history")} < set(names)
    for name in names:
        wrong = saved[name].copy()
        wrong.flat[-1] = np.nan
        with pytest.raises(ValueError, match=f"{name} is not finite"):
            opened(saved | {name: wrong})


def test_a_pickle_of_a_newer_format_asks_for_an_upgrade(arrays):
    with pytest.raises(StateError, match="newer bcsm-rt"):
        opened(arrays[3] | {"version": np.array(4)})


def test_other_files_are_refused(tmp_path):
    np.savez(tmp_path / "arrays.npz", weights=np.ones(3))
    (tmp_path / "pickle").write_bytes(pickle.dumps(StreamProcessor(4)))
    (tmp_path / "empty").touch()
    for name in ("arrays.npz", "pickle", "empty"):
        with pytest.raises(StateError, match="not a bcsm-rt state file"):
            StreamProcessor.load(tmp_path / name)
    with pytest.raises(StateError, match="cannot read"):
        StreamProcessor.load(tmp_path / "missing")


def runs(processor):
    outputs = processor.process(*np.array(fixture_signals(2))[:, :300])
    return np.isfinite(outputs).all() and np.isfinite(processor.impulse_response).all()


@pytest.mark.parametrize("version", [1, 2, 3])
@settings(max_examples=12)
@given(where=st.floats(0, 1, exclude_max=True), byte=st.integers(0, 255), cut=st.booleans())
def test_damaged_bytes_give_only_clear_errors(files, version, where, byte, cut):
    content, path = bytearray(files[version].read_bytes()), files[3].with_name("damaged")
    at = int(where * len(content))
    content[at] = byte
    path.write_bytes(content[:at] if cut else content)
    try:
        clear = runs(StreamProcessor.load(path))
    except StateError as error:
        clear = str(path) in str(error) and "\n" not in str(error)
    assert clear


@pytest.mark.parametrize("version", [1, 2, 3])
def test_no_wrong_count_in_a_well_formed_file_breaks_the_stream(arrays, version):
    saved = arrays[version]
    counts = [name for name in saved if saved[name].dtype.kind == "i" and name != "version"]
    if version == 1:  # its other counts are dropped, or are the kernel's as in version 2
        counts = [
            name for name in counts if name.endswith(("frames", "delay")) or "refined" in name
        ]
    rng = np.random.default_rng(0)
    for name in counts:
        wrong = rng.choice([0, 777, 10**6])
        try:
            processor = opened(saved | {name: np.full_like(saved[name], wrong)})
        except ValueError:
            continue
        assert runs(processor), (name, wrong)


def test_a_header_cannot_ask_for_memory_that_the_file_does_not_hold(tmp_path, arrays):
    header = io.BytesIO()
    layout = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(header, layout)
    path = rewritten(tmp_path / "state.npz", arrays[2], {"lead": None})
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("lead.npy", header.getvalue())
    with pytest.raises(StateError, match="plain array"):
        StreamProcessor.load(path)


@pytest.mark.parametrize("key", ["audio.samples", "kernel.history", "true_response", "settings"])
@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_oversized_state_is_refused_before_it_is_unpacked(tmp_path, arrays, version, key):
    path, header = rewritten(tmp_path / "state.npz", arrays[version], {key: None}), io.BytesIO()
    layout = {"descr": "<f4", "fortran_order": False, "shape": (2, 1 << 25)}
    np.lib.format.write_array_header_1_0(header, layout)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(f"{key}.npy", header.getvalue() + bytes(1 << 28))
    tracemalloc.start()
    try:
        with pytest.raises(StateError, match=key):
            StreamProcessor.load(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "settings",
    [
        {"taps": 1, "samplerate": 1000},
        {"taps": 16, "samplerate": 192_000, "references": 2, "dtype": "float64"},
        {
            "taps": 20_000,
            "samplerate": 2000,
            "references": 2,
            "initial_weights": np.ones((20_000, 2)),
        },
        {"taps": 64, "samplerate": 8000, "delay": 300_000, "dtype": "float64"},
    ],
    ids=["least", "high rate", "long", "late"],
)
def test_the_largest_state_that_settings_give_is_not_taken_for_oversized(tmp_path, settings):
    processor, rng = StreamProcessor(**settings), np.random.default_rng(0)
    frames = 13 * processor.samplerate + 4 * processor.taps + settings.get("delay", 0)
    reference = rng.standard_normal((frames, settings.get("references", 1)))
    for processor.adapting in True, False:  # a freeze keeps a second copy of the audio
        processor.process(reference, reference[:, 0])
    np.savez(tmp_path / "state.npz", format="bcsm-rt state", **processor.__getstate__())
    assert StreamProcessor.load(tmp_path / "state.npz").metrics == processor.metrics


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def fail(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    StreamProcessor(5).save(tmp_path / "state")
    monkeypatch.setattr(np, "savez_compressed", fail)
    with pytest.raises(FileError, match="disk is full"):
        StreamProcessor(7).save(tmp_path / "state")
    assert StreamProcessor.load(tmp_path / "state").taps == 5
    assert [path.name for path in tmp_path.iterdir()] == ["state"]
