"""Files that were joined end to end read as their parts do, one after another."""

import signal
from io import BytesIO

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose

from bcsm_rt import FileError
from bcsm_rt.formats.audio import library_reader

from ..audio_files import RATE, noise, pcm16, read, wav_bytes

KINDS = [("MP3", None), ("OGG", "VORBIS"), ("OGG", "OPUS"), ("FLAC", "PCM_16")]
ID3V1, ID3V2 = b"TAG" + bytes(125), b"ID3\3\0\0\0\0\1\0" + b"\xff\xfb\x90\0" * 32


def encoded(container, subtype, seed, rate=RATE, channels=2):
    content = BytesIO()
    audio = noise(rate + 100 * seed, seed, channels)
    soundfile.write(content, audio, rate, subtype, format=container)
    return content.getvalue()


def decoded(*parts):
    return np.concatenate([soundfile.read(BytesIO(part))[0] for part in parts])


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_every_part_is_read(either, kind):
    parts = [encoded(*kind, seed) for seed in (1, 2, 2)]
    samples, notes = read(either(b"".join(parts)))
    assert_allclose(samples, decoded(*parts), atol=1e-6)
    assert not notes


@pytest.mark.parametrize("rate", [8_000, 22_050, 44_100, 48_000])
def test_tags_and_padding_between_mp3s_are_passed_over(either, rate, capfd):
    parts = [encoded("MP3", None, seed, rate) for seed in (1, 2)]
    samples, notes = read(either(b"".join(ID3V2 + bytes(500) + part + ID3V1 for part in parts)))
    assert_allclose(samples, decoded(*parts), atol=1e-6)
    assert not notes
    assert not capfd.readouterr().err  # where the decoder complains


def test_an_mp3_that_states_no_length_may_follow_one_that_does(file):
    first, second = (encoded("MP3", None, seed) for seed in (1, 2))
    second = second[second.index(second[:2], second.index(b"Xing")) :]
    samples, notes = read(file(first + second))
    assert_allclose(samples[: RATE + 100], decoded(first), atol=1e-6)
    assert 2 * RATE + 300 <= len(samples) < 2 * RATE + 3000
    assert not notes


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_a_part_that_was_cut_short_is_reported_and_the_next_is_whole(file, kind):
    first, second = encoded(*kind, 400), encoded(*kind, 2)
    samples, notes = read(file(first[: len(first) * 2 // 3] + second))
    assert_allclose(samples[-RATE - 200 :], decoded(second), atol=1e-6)
    assert ["truncated" in note for note in notes] == [True]


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("change", [{"rate": 48_000}, {"channels": 1}], ids=str)
def test_parts_that_differ_are_refused(file, kind, change):
    with pytest.raises(FileError, match=r"joins recordings that differ \(16,000 Hz in 2 .*, then"):
        read(file(encoded(*kind, 1) + encoded(*kind, 2, **change)))


def test_a_second_wav_is_reported(either):
    samples, (note,) = read(either(2 * wav_bytes(pcm16(noise(100)))))
    assert len(samples) == 100
    assert "second WAV file joined to it" in note


def test_ctrl_c_within_the_decoder_does_not_pass_for_the_end(file, monkeypatch):
    def interrupted(part, count):
        if part.tell() > 2000:
            signal.raise_signal(signal.SIGINT)
        return read_part(part, count)

    read_part = library_reader._PartFile.read
    monkeypatch.setattr(library_reader._PartFile, "read", interrupted)
    with pytest.raises(KeyboardInterrupt):
        read(file(2 * encoded("MP3", None, 1)))
