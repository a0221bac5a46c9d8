"""Written audio, checked through libsndfile."""

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from bcsm_rt import FileError, SettingError
from bcsm_rt.formats.audio import writer
from bcsm_rt.formats.audio.wav import writer as wav_writer
from bcsm_rt.formats.audio.writer import AudioWriter

from ..audio_files import RATE, noise, read


def write(path, audio, subtype=None, rate=RATE):
    notes = []
    channels = 1 if audio.ndim == 1 else audio.shape[1]
    file = AudioWriter(path, path, rate, channels=channels, subtype=subtype, warn=notes.append)
    for block in np.array_split(audio, 3):
        file.write(block)
    file.close()
    return notes


@pytest.mark.parametrize("channels", [None, 2])
@pytest.mark.parametrize("subtype", ["PCM_16", "pcm_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_wav_reads_back_exactly(tmp_path, subtype, channels):
    audio, path = noise(1001, channels=channels), tmp_path / "a.wav"
    assert write(path, audio, subtype) == []
    assert soundfile.info(path).subtype == subtype.upper()
    assert_array_equal(soundfile.read(path)[0], audio)
    assert int.from_bytes(path.read_bytes()[4:8], "little") == path.stat().st_size - 8


@pytest.mark.parametrize("suffix", writer.FORMATS)
def test_the_suffix_chooses_the_format(tmp_path, suffix):
    tone = 0.5 * np.sin(np.arange(RATE) / 10)
    path = tmp_path / f"a{suffix.upper()}"
    write(path, tone)
    samples, rate = soundfile.read(path)
    assert (soundfile.info(path).format, rate) == (writer.FORMATS[suffix][0], RATE)
    assert np.std(samples - tone) < 0.03


def test_float_is_the_default_and_does_not_clip(tmp_path):
    assert write(tmp_path / "a.wav", np.array([3.0, -2.5, 0.25])) == []
    assert_array_equal(soundfile.read(tmp_path / "a.wav")[0], [3.0, -2.5, 0.25])


@pytest.mark.parametrize(
    ("name", "subtype"),
    [("a.wav", name) for name in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "ULAW", "ALAW")]
    + [("a.flac", None), ("a.aiff", "PCM_32")],
)
def test_integer_formats_clip_with_a_warning_and_never_wrap(tmp_path, name, subtype):
    audio = np.array([1.5, -3.0, 1.0, -1.0, 0.5, 0.0], np.float32)
    (note,) = write(tmp_path / name, audio, subtype)
    assert "clipped at 2 samples (peak 3)" in note
    assert_allclose(soundfile.read(tmp_path / name)[0], [1, -1, 1, -1, 0.5, 0], atol=0.025)


def test_a_wav_past_the_riff_limit_becomes_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr(wav_writer, "RIFF_LIMIT", 4000)
    for frames, container in ((900, "WAV"), (1100, "RF64")):
        path, audio = tmp_path / "a.wav", noise(frames)
        write(path, audio)
        assert soundfile.info(path).format == container
        assert_array_equal(soundfile.read(path)[0], audio)
        assert_array_equal(read(path)[0][:, 0], audio)


def test_a_format_that_cannot_grow_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "RIFF_LIMIT", 4000)
    with pytest.raises(FileError, match="ends at 4 GiB"):
        write(tmp_path / "a.aiff", noise(2000))


def test_formats_that_cannot_be_written(tmp_path):
    with pytest.raises(SettingError, match=r"end its name in \.wav"):
        write(tmp_path / "a.m4a", noise(9))
    with pytest.raises(SettingError, match=r"subtype must be one of PCM_16, PCM_24 for .*flac"):
        write(tmp_path / "a.flac", noise(9), "FLOAT")
    with pytest.raises(FileError, match=r"cannot write .*a\.opus at 44,100 Hz: .*sample rates"):
        write(tmp_path / "a.opus", noise(9), rate=44_100)
