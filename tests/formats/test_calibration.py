"""Calibration files as makers ship them, and FRD files as other programs read them."""

import io
import re

import numpy as np
import pytest

from bcsm_rt import FileError, Finding, process_files
from bcsm_rt.formats.calibration import read_calibration
from bcsm_rt.formats.frd import frd_text

from ..audio_files import NLMS, save_pair
from ..measurements import measured

FLAT = measured(np.array([0, 0, 1.0]))
TEXTS = {
    "tabs": "20\t-1.5\n1000\t0\n20000.5\t2.25\n",
    "miniDSP": '"Sens Factor =-.58dB, SERNO: 7001"\r\n20 -1.5\r\n1000 0\r\n20000.5 2.25\r\n',
    "Dayton": "*1000Hz\t-41.1\n\t\n20\t-1.5\n1000\t0\n20000.5\t2.25",
    "marked": "* 1 2\n% 3 4\n# 5 6\n; made 7\n20 -1.5\n* 30 9\n1000 0 # ref\n20000.5 2.25\nEnd\n",
    "settings": "Sensitivity -12.3\nrate = 48000\n90 degrees\n2024-03-01\n"
    "20 -1.5\n1000 0\n20000.5 2.25\ngain = 3\n",
    "commas": "Hz,dB\n20,-1.5\n1000, 0\n20000.5,2.25,\n",
    "semicolons": "Hz;dB\n20;-1,5\n1000;0\n20000,5;2,25\n;\n",
    "decimal commas": "20,0  -1,5\n1000,0  0,0\n20000,5  2,25\n",
    "quoted": '"20","-1,5"\n"1000","0"\n"20000,5","2,25"\n',
    "phase": "20 -1.5 0\n1e3 \t0  0.0\n20000.5\t+2.25\t0\n",
    "units": "20 Hz\t−1.5 dB\t0°\n1000Hz\t0dB\t0°\n20000.5 Hz\t2.25 dB\t0°\n",
    "pandas": ",hz,db\n0,20.0,-1.5\n1,1000.0,0.0\n2,20000.5,2.25\n",
    "blank rows": "," * 20_000 + "\n20,-1.5\n1000,0\n" + "," * 1023 + "\n20000.5,2.25\n",
    "descending": "20000.5 2.25\n1000 0\n20 -1.5\n0 -99\n",
    "notes": "20,-1.5,low\n1000,0,\n20000.5,2.25,checked twice\n",
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "mic.txt").write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_files_as_they_are_saved(saved, text):
    microphone = read_calibration(saved(text), pytest.fail)
    assert microphone.hz.tolist() == [20, 1000, 20000.5]
    assert microphone.gain_db.tolist() == [-1.5, 0, 2.25]
    assert not microphone.phase_deg.any()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "shift-jis"])
def test_encodings(saved, encoding):
    assert read_calibration(saved("90°\n" + TEXTS["tabs"], encoding)).gain_db[0] == -1.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "two or more rows"),
        ("0.5\n0.25\n0.1\n", "two or more rows"),
        ("RIFF\1\0\0\0WAVE", "is not a calibration file"),
        ("20 1\n30\n400 1\n", "line 2: '30' should hold Hz, dB"),
        ("20 1\n30 nan\n400 1\n", "line 2: 'nan' is not a finite"),
        ("20 nan\n30 1\n400 1\n", "line 1: 'nan' is not a finite"),
        ("#REF!,1\n30,1\n400,1\n", "line 1: '#REF!'"),
        ("20 1\n3O 1\n400 1\n", "line 2: '3O'"),
        ("20;1;5\n30;;5\n400;1;5\n", "line 2: .* holds 2 values, but the first row has 3"),
        ("20,5,-1,4\n300,5,-1,2\n", "line 1: .* should hold Hz, dB"),
        ("500\t1\n1,000\t2\n2,000\t2\n900\t1\n", "line 2: .* out of order"),
        ("0.02 1\n1 0\n20 2\n", "ends at 20 Hz; its first column must be in Hz"),
        ("20 1\n400 1e9\n", "line 2: .* out of range"),
    ],
)
def test_what_is_wrong_is_refused_with_its_cause(saved, text, cause):
    with pytest.raises(FileError, match=rf"mic\.txt.*{cause}"):
        read_calibration(saved(text))


@pytest.mark.parametrize(
    ("unit", "count", "cause"),
    [
        ("200 1\n", 5_500_000, "too large for a calibration file"),
        ("200 1\n", 300_002, "at most 300,000 rows"),
        ("1", 200_000, "line 2: .* is too long for a row"),
    ],
)
def test_what_is_too_large_is_refused_before_it_is_parsed(saved, unit, count, cause):
    with pytest.raises(FileError, match=cause):
        read_calibration(saved("20 1\n" + unit * count))


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("20 88\n1000 90\n20000 93\n", "levels near 90 dB"),
        ("20 -1.5 -1.4\n1000 0 0\n20000 2.5 -4\n", "a second gain"),
        ("Hz,0° dB,90° dB\n20,0,0\n1000,0,0\n20000,0.5,-4\n", "a second gain"),
        ("20 -1.5 25\n1000 0 0\n20000 2.5 -14\n", None),
        ("Hz,dB,Phase\n20,-1.5,1\n1000,0,0\n20000,2.5,-1\n", None),
        ("Sens Factor =-1dB, AGain =18dB\n20 -1.5 25\n1000 0 0\n20000 2.5 -14\n", None),
    ],
)
def test_what_may_be_no_calibration_gets_a_warning(saved, text, doubt):
    notes = []
    read_calibration(saved(text), notes.append)
    assert [doubt in note for note in notes] == ([True] if doubt else [])


def test_its_warning_reaches_the_user_once(saved, tmp_path):
    path = saved("20 88\n1000 90\n20000 93\n")
    with pytest.warns(UserWarning, match="levels near 90 dB"):
        FLAT.frequency_response(calibration=path)
    with pytest.warns(UserWarning, match="levels near 90 dB") as raised:
        result = process_files(*save_pair(tmp_path, 2000), calibration=path, **NLMS)
    assert [str(each.message) for each in raised] == list(result.warnings)
    assert len(raised) == 1


def test_gain_and_phase_are_subtracted_and_held_beyond_the_ends(saved):
    path = saved("100 -6 170\n10000 2 -170\n")
    hz, gain_db, phase_deg = FLAT.frequency_response(48, calibration=path)
    at = [np.abs(hz - each).argmin() for each in (30, 100 * 10**0.5, 20_000)]
    assert gain_db[at] == pytest.approx([6, 4, -2], abs=0.02)
    assert phase_deg[at] == pytest.approx([-170, -175, 170], abs=0.1)


@pytest.mark.filterwarnings("ignore:.*rew_export.txt holds levels near")
@pytest.mark.parametrize("smoothing", [None, 48])
@pytest.mark.parametrize("name", ["dayton_emm6", "rew_export", "umik1", "umik1_90deg"])
def test_a_flat_path_gives_minus_the_curve_of_a_real_file(data, name, smoothing):
    path = data / "calibration" / f"{name}.txt"
    rows = np.loadtxt([line for line in path.read_text().splitlines() if re.match(r"\d", line)])
    rows = rows[(rows[:, 0] >= 100) & (rows[:, 0] <= 16_000)]
    hz, gain_db, _ = FLAT.frequency_response(smoothing, calibration=path)
    assert np.interp(rows[:, 0], hz, gain_db) == pytest.approx(-rows[:, 1], abs=0.3)


def test_frd_is_ascii_comments_and_then_three_ascending_columns_for_each_path():
    response = np.zeros((100, 2))
    response[10, 0], response[58, 1] = 0.5, -0.1
    finding = Finding("clipped", "it’s\nloud")
    for side, (gain_db, degrees, lag) in enumerate([(-6.021, 0, 480), (-20, 180, 528)]):
        text = frd_text(measured(response, finding, delay=470), side, "é → 録.wav", smoothing=6)
        assert text.isascii()
        assert re.fullmatch(r"(\* .*\n)+(\S+ \S+ \S+\n)+", text)
        for comment in ("e -> ?.wav", "+/-0.3 dB", "clipped", f"{lag} samples", "1/6 octave"):
            assert comment in text
        hz, gain, phase = np.loadtxt(io.StringIO(text), comments="*").T
        assert (np.diff(hz) > 0).all()
        assert (hz[0], hz[-1]) == pytest.approx((10, 24_000), rel=0.02)
        assert (set(gain), set(np.abs(phase))) == ({gain_db}, {degrees})
