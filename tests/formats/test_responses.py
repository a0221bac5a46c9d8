"""`--truth` and `--initial-weights`: taps as audio, .npy, or text as people save it."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bcsm_rt import FileError
from bcsm_rt.formats.responses import read_response, with_responses_read, write_response

from ..audio_files import RATE, noise, save

TAPS = [0.5, -0.25, 0.0, 0.001]


@pytest.fixture
def taps_in(tmp_path):
    def read(content, warn=pytest.fail):
        path = tmp_path / "truth.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_response(path, RATE, warn)

    return read


def npy_bytes(array):
    content = io.BytesIO()
    np.save(content, array)
    return content.getvalue()


TEXTS = {
    "plain": "0.5\n-0.25\n0\n0.001",
    "CRLF": "0.5\r\n-0.25\r\n0\r\n0.001\r\n",
    "CR": "0.5\r-0.25\r0\r0.001\r",
    "header": "gain\n0.5\n-0.25\n0\n0.001\n",
    "title": "Room 2, 16 kHz\n\n4 taps\nh\n0.5\n-0.25\n0\n0.001\n\n\n",
    "dated title": "2024-03-01 measurement\nh\n0.5\n-0.25\n0\n0.001\n",
    "comments": "# savetxt\n% MATLAB\n0.5  # peak\n-0.25\n0\n0.001\n",
    "decimal comma": "Wert\n0,5\n-0,25\n0\n1,0E-03\n",
    "decimal comma throughout": "0,5\n-0,25\n0,0\n0,001\n",
    "quoted": '"h"\n"0,5"\n"-0,25"\n"0"\n"0,001"\n',
    "save -ascii": "   5.0000000e-01\n  -2.5000000e-01\n   0.0000000e+00\n   1.0000000e-03\n",
    "MATLAB row": "   5.0e-01  -2.5e-01   0.0e+00   1.0e-03\n",
    "writematrix row": "0.5,-0.25,0,0.001\n",
    "semicolon row": "0,5;-0,25;0;0,001\n",
    "list": "[0.5, -0.25, 0, 0.001]",
    "C array": "0.5,\n-0.25,\n0,\n0.001,\n",
    "pandas": ",0\n0,0.5\n1,-0.25\n2,0.0\n3,0.001\n",
    "indexed": "n;h\n1;0,5\n2;-0,25\n3;0\n4;0,001\n",
    "second column": ";h;\n;0,5;\n;-0,25;\n;0;\n;0,001;\n;;\n",
    "index last": "h,n\n0.5,0\n-0.25,1\n0.0,2\n0.001,3\n",
    "notes": "h,note\n0.5,peak\n-0.25,\n0.0,checked\n0.001\n",
    "fenced": "```text\n0.5\n-0.25\n0\n0.001\n```\n",
    "typeset": "\u00a0+.5\n−0.25\n0.\n1D-3\n",
}


@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_text_as_people_save_it(taps_in, text):
    assert_array_equal(taps_in(text), TAPS)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
@pytest.mark.parametrize("heading", ["", "Réponse\r\n"])
def test_encodings(taps_in, encoding, heading):
    assert_array_equal(taps_in((heading + TEXTS["CRLF"]).encode(encoding)), TAPS)


@pytest.mark.parametrize(
    ("text", "taps", "doubt"),
    [
        ("0.5\n\n0.25\n", [0.5, 0.25], "line 2 is empty and was skipped"),
        ('h\n""\n0.5\n0.25\n', [0.5, 0.25], "line 2 is empty and was skipped"),
        ("0\n1\n2\n", [0, 1, 2], "merely count its lines"),
    ],
)
def test_what_may_be_a_lost_tap_gets_a_warning(taps_in, text, taps, doubt):
    notes = []
    assert_array_equal(taps_in(text, notes.append), taps)
    assert [doubt in note for note in notes] == [True]


@pytest.mark.parametrize(
    "text",
    [
        "n,h\n0,\n1,\n2,\n",
        ",0\n0,\n1,\n",
        "n,h\n0,\n",
        "index\n0\n1\n2\n",
        "n h\n0\n1\n2\n",
        "1\t\r\n2\t\r\n3\t\r\n",
        "0;todo\n1;todo\n2;todo\n",
        "time,h\n0.000000,\n0.000021,\n0.000042,\n",
    ],
)
def test_an_index_whose_taps_are_missing_is_refused(taps_in, text):
    with pytest.raises(FileError, match="row numbers or times, but lacks its taps"):
        taps_in(text)


def test_an_index_is_not_one_of_two_paths(file):
    with pytest.raises(FileError, match="lacks its taps"):
        read_response(file(b"0,0.5\n1,0.25\n2,0.1\n"), RATE, pytest.fail, paths=2)


@pytest.mark.parametrize(
    ("text", "taps"),
    [
        (",0\n0,0.5\n", [0.5]),
        ("0.1,\n0.2,\n0.3,\n", [0.1, 0.2, 0.3]),
        ("n,h,note\n0,0.1,\n1,0.2,\n2,0.3,\n", [0.1, 0.2, 0.3]),
    ],
)
def test_taps_that_resemble_an_index_are_kept(taps_in, text, taps):
    assert_array_equal(taps_in(text), taps)


def test_long_runs_and_ragged_rows_take_linear_time(taps_in):
    """Each of these takes minutes if the time goes by the square of the size."""
    with pytest.raises(FileError, match=r"line 1: .* is not a finite, plain number"):
        taps_in("1" * 200_000 + "x\n0.5\n")
    assert_array_equal(taps_in("a" + "\u0315\u0300" * 200_000 + "\n0.5\n"), [0.5])
    assert_array_equal(taps_in("0.5" + ",x" * 50_000 + "\n0.5,x" * 9_999), np.full(10_000, 0.5))


@pytest.mark.parametrize(("unit", "count"), [("0\n", 3_000_000), ("0 ", 1_310_721)])
def test_too_many_taps_are_refused_before_they_are_parsed(taps_in, unit, count):
    with pytest.raises(FileError, match="too long for a response"):
        taps_in("0 " + unit * count + "mistyped")


def test_a_long_text_is_read_whole(taps_in):
    taps = noise(3000)
    assert_array_equal(taps_in("\n".join(map(str, taps)).encode("utf-16")), taps)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("gain\n", "holds no numbers"),
        ("0.5\noops\n0.1\n", "line 2: 'oops' is not a finite, plain number"),
        ("0.5x\n0.2\n0.1\n", "line 1: '0.5x'"),
        ("0.5 dB\n0.2\n0.1\n", "line 1"),
        ("0.5 peak\n0.2\n", "line 1"),
        ("h\nn/a\n0.2\n", "line 2: 'n/a'"),
        ("h\nabout 0.5\n0.2\n", "line 2: 'about'"),
        ("n,h\n0,0.5\n1,\n2,0.1\n", "line 3: '1' lacks a value"),
        ("n,h\n0,5\n1,\n2,\n", "line 3: '1' lacks a value"),
        ("NaN\n0.2\n", "line 1: 'NaN'"),
        ("#DIV/0!\n0.2\n", "line 1: '#DIV/0!'"),
        ("0.5\n#N/A\n0.2\n", "line 2: '#N/A'"),
        ("50 %\n20 %\n", "line 1"),
        ("0.5\n1e999\n", "NaN or infinity"),
        ("0.5,0.1\n0.2,0.3\n", "line 1: .* holds 2 values"),
        ("0.5,,0.2\n", "line 1"),
        ("1,5\n", "may be one number or two"),
        ("0,5\n1,25\n2,75\n", "may be one number or two"),
        ("12,345\n-1,024\n512\n", "decimals or thousands"),
        ("0.5\n0,25\n", "line 2: .* other lines have decimal points"),
        (b"PK\3\4" + bytes(30), "save the taps as text or .npy"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not audio"),
        (npy_bytes(np.ones((3, 2))), r"one row of real numbers, not float64 of shape \(3, 2\)"),
        (npy_bytes(np.ones(3, complex)), "one row of real numbers"),
        (npy_bytes(np.array([{}])), "one row of real numbers"),
        (npy_bytes(np.ones(9))[:-8], "truncated"),
        (npy_bytes(np.ones(9))[:20], "damaged .npy"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_cause(taps_in, content, cause):
    with pytest.raises(FileError, match=rf"truth\.txt.*{cause}"):
        taps_in(content)


@pytest.mark.parametrize("shape", [(4,), (4, 1), (1, 4)])
def test_npy_rows_and_columns(taps_in, shape):
    assert_array_equal(taps_in(npy_bytes(np.array(TAPS, ">f8").reshape(shape))), TAPS)


def test_audio_may_be_dual_mono_but_not_stereo(tmp_path):
    taps = noise(64)
    path = save(tmp_path / "a.wav", np.column_stack([taps, taps]))
    assert_array_equal(read_response(path, RATE, pytest.fail), taps)
    with pytest.raises(FileError, match="2 channels that differ"):
        read_response(save(path, noise(64, channels=2)), RATE, pytest.fail)


def test_audio_at_another_rate_keeps_its_gain_and_its_lag(tmp_path):
    impulse, notes = np.eye(1, 3000, 1500)[0] / 2, []
    taps = read_response(save(tmp_path / "a.wav", impulse, 3 * RATE), RATE, notes.append)
    assert taps.argmax() == 500
    assert_allclose(np.abs(np.fft.rfft(taps))[:400], 0.5, atol=0.01)
    assert "from 48,000 Hz to 16,000 Hz" in notes[0]


def test_a_whole_recording_is_no_response(tmp_path):
    path = save(tmp_path / "a.wav", np.ones(1_400_000) / 2, subtype="PCM_U8")
    with pytest.raises(FileError, match="too long for a response"):
        read_response(path, RATE, pytest.fail)


@pytest.mark.parametrize(
    ("name", "load"), [("a.npy", np.load), ("a.txt", np.loadtxt), ("a.CSV", np.loadtxt)]
)
def test_written_taps_keep_every_bit(tmp_path, name, load):
    taps, path = np.random.default_rng(0).normal(size=50), tmp_path / name
    write_response(path, path, taps, RATE, None, pytest.fail)
    assert_array_equal(load(path), taps)
    assert_array_equal(read_response(path, RATE, pytest.fail), taps)


@pytest.mark.parametrize("name", ["a.npy", "a.txt", "a.csv", "a.wav"])
def test_two_paths_are_written_and_read_as_two_columns(tmp_path, name):
    taps, path = noise(50, channels=2), tmp_path / name
    write_response(path, path, taps, RATE, None, pytest.fail)
    options = with_responses_read({"references": 2, "true_response": path}, RATE, pytest.fail)
    assert_allclose(options["true_response"], taps, rtol=1e-6)
    with pytest.raises(FileError, match=r"2 values|2 channels that differ|one row"):
        read_response(path, RATE, pytest.fail)

    write_response(path, path, taps[:, 0], RATE, None, pytest.fail)
    with pytest.raises(FileError, match=r"two taps a line|each of the two references|two columns"):
        read_response(path, RATE, pytest.fail, paths=2)


TWO_PATHS = np.array([[0.5, 0.0], [-0.25, 1.5], [0.0, 0.125]])


@pytest.mark.parametrize(
    "content",
    [
        b",0,1\n0,0.5,0.0\n1,-0.25,1.5\n2,0.0,0.125\n",
        b"L;R\n0,5;0\n-0,25;1,5\n0;0,125\n",
        npy_bytes(TWO_PATHS.T.copy()),
        npy_bytes(np.asfortranarray(TWO_PATHS)),
    ],
    ids=["pandas", "spreadsheet", "rows", "Fortran order"],
)
def test_two_paths_as_people_save_them(tmp_path, content):
    (path := tmp_path / "truth").write_bytes(content)
    assert_array_equal(read_response(path, RATE, pytest.fail, paths=2), TWO_PATHS)


def test_two_paths_at_another_rate_keep_their_lags(tmp_path):
    impulses, notes = np.zeros((3000, 2)), []
    impulses[900, 0] = impulses[1500, 1] = 0.5
    path = save(tmp_path / "a.wav", impulses, 3 * RATE)
    assert read_response(path, RATE, notes.append, paths=2).argmax(axis=0).tolist() == [300, 500]
    assert len(notes) == 1
