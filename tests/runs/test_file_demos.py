"""The demos that work on recordings, run as a user runs them."""

import csv

import pytest
import soundfile

from ..audio_files import PATH, RATE, ROOT, echo, noise, run_python, save, save_pair


def test_wav_pair(tmp_path):
    pair = save_pair(tmp_path, 4 * RATE, lag=200)
    code, out, _ = run_python(ROOT / "demos" / "wav_pair.py", *pair, cwd=tmp_path)
    peak = 200 + PATH.argmax()
    assert code == 0
    assert f"peaks at lag {peak} " in out
    assert soundfile.read(tmp_path / "response.wav")[0].argmax() == peak
    assert soundfile.info(tmp_path / "residual.wav").frames == 4 * RATE


def test_on_dask_one_bad_file_is_one_failed_row(tmp_path):
    pytest.importorskip("distributed")
    reference = noise(3 * RATE)
    for name in ("bad", "good", "lonely", "=1+1\x1b[2J"):
        save(tmp_path / f"{name}_reference.wav", reference)
    save(tmp_path / "good_observed.flac", echo(reference), subtype="PCM_24")
    (tmp_path / "bad_observed.wav").write_text("not a recording")

    demo = ROOT / "demos" / "dask_folder.py"
    code, out, err = run_python(demo, tmp_path, tmp_path / "summary.csv", "--workers", 1)
    assert code == 0, err
    formula, bad, good, lonely = csv.DictReader((tmp_path / "summary.csv").read_text().splitlines())
    assert [row["status"] for row in (bad, good, lonely)] == ["failed", "ok", "failed"]
    assert formula["name"].startswith("'=1+1")
    assert "\x1b" not in out
    assert "bad_observed.wav is not audio" in bad["message"]
    assert "lonely_observed.wav: there is no such file" in lonely["message"]
    assert int(good["frames"]) == 3 * RATE
    assert float(good["attenuation_db"]) > 3


def test_voice_app():
    code, out, _ = run_python(ROOT / "demos" / "voice_app.py", 2)
    assert code == 0
    assert int(out.splitlines()[-1].removeprefix("Sentence 2:").split()[0]) > 15
