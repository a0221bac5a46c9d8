import copy
import io
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcsm_rt import FileError, StateError, StreamProcessor
from bcsm_rt.limits import ALGORITHMS
from bcsm_rt.metrics import nmsd_db

from ..scenes import RATE, talk

VERSION_1 = Path(__file__).parent / "fixtures" / "state-v1.npz"
FIXTURE_PATH = np.array([0.5, -0.3, 0.2, 0.1])


def fixture_signals(seed):
    """Bursts of noise through FIXTURE_PATH, 40 samples late. The fixture saw seed 1."""
    rng = np.random.RandomState(seed)  # the one generator whose stream NumPy never changes
    source = 0.1 * rng.standard_normal(9001) * (np.arange(9001) // 1500 % 2 == 0)
    observed = np.convolve(source, np.pad(FIXTURE_PATH, (40, 0)))[: len(source)]
    return source + 0.01 * rng.standard_normal(9001), observed + 0.001 * rng.standard_normal(9001)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("states")


def rewritten(path, **changes):
    with np.load(VERSION_1) as saved:
        arrays = {name: value for name, value in {**saved, **changes}.items() if value is not None}
    np.savez(path, **arrays)
    return path


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@settings(max_examples=8)
@given(cut=st.integers(0, 4 * RATE) | st.sampled_from([17_408, 17_500, 18_500, 34_000]))
def test_a_resumed_stream_continues_bit_for_bit(folder, algorithm, cut):
    scene = talk(delay=500)
    options = {"algorithm": algorithm, "delay": "auto", "true_response": scene.truth}
    original = StreamProcessor(100, RATE, **options)
    original.process(scene.reference[:cut], scene.observed[:cut])
    original.save(folder / "state")
    copies = (
        StreamProcessor.load(folder / "state"),
        pickle.loads(pickle.dumps(original)),
        copy.deepcopy(original),
    )
    rest = scene.reference[cut:], scene.observed[cut:]
    expected = original.process(*rest)
    for resumed in copies:
        np.testing.assert_array_equal(resumed.process(*rest), expected)
        np.testing.assert_array_equal(resumed.impulse_response, original.impulse_response)
        assert resumed.metrics == original.metrics


def test_version_1_opens_whole():
    processor = StreamProcessor.load(VERSION_1)
    truth = np.pad(FIXTURE_PATH, (40, 0))
    assert (processor.taps, processor.samplerate, processor.algorithm) == (16, 2000, "auto")
    np.testing.assert_array_equal(processor.true_response, truth)
    assert processor.metrics.frames == 9001
    assert processor.metrics.reference_noise_var == pytest.approx(1e-4, rel=0.3)
    assert nmsd_db(processor.weights, truth, processor.delay) < -20
    assert processor.metrics.nmsd_db < -35
    reference, observed = fixture_signals(2)
    residual = processor.process(reference, observed)[1]
    assert residual[50:1000].var() < 0.03 * observed[50:1000].var()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 3}, "newer bcsm-rt"),
        ({"format": "something else"}, "not a bcsm-rt state"),
        ({"kernel.weights": np.zeros(17, np.float32)}, "kernel.weights should be"),
        ({"kernel.history": None}, "kernel.history is missing"),
        ({"kernel.delay": 10**9}, "out of range"),
        ({"kernel.frames": -5}, "negative"),
        ({"supervisor.history.end": 10**9}, "out of range"),
        ({"supervisor.control.step.leak": np.nan}, "not finite"),
        ({"settings": '{"taps": 1000000000}'}, "taps must be"),
        ({"lead": np.array([{}], object)}, "plain array"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, changes, cause):
    with pytest.raises(StateError, match=cause):
        StreamProcessor.load(rewritten(tmp_path / "state.npz", **changes))


def test_other_files_are_refused(tmp_path):
    np.savez(tmp_path / "arrays.npz", weights=np.ones(3))
    (tmp_path / "pickle").write_bytes(pickle.dumps(StreamProcessor(4)))
    (tmp_path / "empty").touch()
    for name in ("arrays.npz", "pickle", "empty"):
        with pytest.raises(StateError, match="not a bcsm-rt state file"):
            StreamProcessor.load(tmp_path / name)
    with pytest.raises(StateError, match="cannot read"):
        StreamProcessor.load(tmp_path / "missing")


def opens_and_runs_or_is_refused(path):
    try:
        processor = StreamProcessor.load(path)
    except StateError as error:
        return str(path) in str(error) and "\n" not in str(error)
    outputs = processor.process(*fixture_signals(2))
    return np.isfinite(outputs).all() and np.isfinite(processor.impulse_response).all()


@settings(max_examples=100)
@given(where=st.floats(0, 1, exclude_max=True), byte=st.integers(0, 255), cut=st.booleans())
def test_damaged_bytes_give_only_clear_errors(folder, where, byte, cut):
    content = bytearray(VERSION_1.read_bytes())
    at = int(where * len(content))
    content[at] = byte
    (folder / "damaged").write_bytes(content[:at] if cut else content)
    assert opens_and_runs_or_is_refused(folder / "damaged")


def test_no_wrong_count_in_a_well_formed_file_breaks_the_stream(tmp_path):
    with np.load(VERSION_1) as saved:
        counts = {name: value for name, value in saved.items() if value.dtype.kind == "i"}
    for name, value in counts.items():
        for wrong in (0, 1, 777, 10**6, 2**63 - 1):
            path = rewritten(tmp_path / "state.npz", **{name: np.full_like(value, wrong)})
            assert opens_and_runs_or_is_refused(path), (name, wrong)


def test_a_header_cannot_ask_for_memory_that_the_file_does_not_hold(tmp_path):
    header = io.BytesIO()
    layout = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(header, layout)
    path = rewritten(tmp_path / "state.npz", lead=None)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("lead.npy", header.getvalue())
    with pytest.raises(StateError, match="plain array"):
        StreamProcessor.load(path)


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
