"""What phones, cameras and browsers record."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bcsm_rt import FileError, process_files
from bcsm_rt.formats.audio.reader import open_audio

from ..audio_files import NLMS, PATH, echo, noise, read, save

pytestmark = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")

RATE = 48_000
TIME = np.arange(RATE) / RATE
AUDIO = np.rint(8000 * np.sin(np.outer(TIME + TIME**2, [2000, 3000]))) / 32768
VIDEO = "-f lavfi -i color=s=16x16:d=1:r=5"


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def converted(name, options="", audio=AUDIO):
    save("source.wav", audio, RATE, "PCM_16")
    command = ["ffmpeg", "-v", "error", "-i", "source.wav", *options.split(), f"file:{name}"]
    subprocess.run(command, check=True)
    return Path(name)


@pytest.mark.parametrize(
    ("name", "options", "lag"),
    [
        ("a.m4a", "", 0),
        ("a.mp4", f"{VIDEO} -c:v mpeg4", 0),
        ("a.mov", f"{VIDEO} -c:v mpeg4 -c:a pcm_s16be", 0),
        ("a.webm", "-c:a libopus", 0),
        ("a.aac", "-write_id3v2 1", 1024),  # the bare stream does not say what its encoder added
    ],
)
def test_the_audio_comes_in_time_and_at_its_level(either, name, options, lag):
    samples, notes = read(either(converted(name, options).read_bytes()))
    assert RATE <= len(samples) <= RATE + 2048
    assert np.std(samples[lag : lag + RATE] - AUDIO) < 0.1 * AUDIO.std()
    assert not notes


@pytest.mark.parametrize("name", ["-i.m4a", "concat:a|b", "é 音 %d.mp3", os.fsdecode(b"\xe9.wav")])
def test_lossless_audio_is_exact_under_any_name_and_opens_again(name):
    converted("a.m4a", "-c:a alac").rename(name)
    for _ in range(2):
        assert_array_equal(read(name)[0], AUDIO)
    with open_audio(name, pytest.fail) as reader:
        assert (reader.samplerate, reader.channels, reader.frames) == (RATE, 2, RATE)


def test_a_path_is_found_from_a_phone_recording():
    reference = noise(RATE)
    observed = converted("phone.m4a", "-b:a 256k", echo(reference))
    result = process_files(save("x.wav", reference, RATE), observed, step_size=0.01, **NLMS)
    assert np.abs(result.impulse_response[: len(PATH)] - PATH).max() < 0.05


def test_without_ffmpeg_one_line_says_how_to_get_it(either, monkeypatch):
    content = converted("a.m4a").read_bytes()
    monkeypatch.setenv("PATH", "")
    with pytest.raises(FileError, match=r"is M4A, .* needs ffmpeg .*apt install ffmpeg"):
        read(either(content))


@pytest.mark.parametrize(("name", "options"), [("a.m4a", "-movflags faststart"), ("a.webm", "")])
def test_a_truncated_file_gives_what_is_there_and_a_warning(name, options):
    path = converted(name, options)
    os.truncate(path, path.stat().st_size * 2 // 3)
    samples, (note,) = read(path)
    assert 0.4 < len(samples) / RATE < 0.8
    assert "truncated" in note


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.m4a", "-movflags faststart"),
        ("a.avi", "-c:a pcm_s16le"),
        ("a.oga", "-c:a flac -page_duration 100000"),
    ],
)
def test_a_cut_between_two_packets_gets_a_warning_too(name, options):
    path = converted(name, options)
    packets = ["-v", "error", "-show_entries", "packet=pos", "-of", "default=nw=1:nk=1"]
    listing = subprocess.run(["ffprobe", *packets, name], capture_output=True, check=True).stdout
    starts = [int(word) for word in listing.split() if word.isdigit()]
    os.truncate(path, starts[len(starts) // 2])
    samples, (note,) = read(path)
    assert 0.3 < len(samples) / RATE < 0.7
    assert "truncated" in note


@pytest.mark.parametrize(("name", "codec"), [("a.m4a", "alac"), ("a.mkv", "flac")])
def test_audio_after_a_lost_packet_keeps_its_time(name, codec):
    samples, (note,) = read(converted(name, rf"-c:a {codec} -bsf:a noise=0:drop=eq(n\,4)"))
    packet = {"alac": 4096, "flac": 4608}[codec]
    expected = AUDIO.copy()
    expected[4 * packet : 5 * packet] = 0
    assert_array_equal(samples, expected)
    assert f"a gap at {4 * packet / RATE:.2f} s" in note


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mkv", "-c:a flac -frame_size 1000 -output_ts_offset 3.3"),
        ("a.caf", "-c:a alac"),
        ("a.oga", "-c:a flac"),
    ],
)
def test_whole_files_are_exact_and_get_no_warning(name, options):
    samples, notes = read(converted(name, options))
    assert_array_equal(samples, AUDIO)
    assert not notes


def test_what_libsndfile_refuses_goes_to_ffmpeg_from_a_pipe_too(pipe, monkeypatch):
    content = converted("a.oga", "-c:a flac").read_bytes()
    assert_array_equal(read(pipe(content))[0], AUDIO)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(FileError, match="Ogg in a less common encoding, which needs ffmpeg"):
        read(pipe(content))


def test_refusals_name_the_cause():
    with pytest.raises(FileError, match=r"silent\.mp4 has no audio track"):
        read(converted("silent.mp4", f"{VIDEO} -c:v mpeg4 -an"))
    os.truncate(converted("cut.m4a"), 3000)
    with pytest.raises(FileError, match=r"cut\.m4a was cut short before its index"):
        read("cut.m4a")


def test_of_several_tracks_the_first_is_taken_with_a_warning():
    options = "-f lavfi -i sine=d=1 -map 0 -map 1 -c:a alac"
    samples, notes = read(converted("a.mp4", options))
    assert_array_equal(samples, AUDIO)
    assert notes == ["a.mp4 has 2 audio tracks: taking the first"]


def test_a_playlist_under_the_name_of_a_recording_is_not_followed():
    converted("other.m4a")
    Path("list.mp4").write_text("ffconcat version 1.0\nfile other.m4a\n")
    with pytest.raises(FileError, match="is not audio"):
        read("list.mp4")


def test_it_is_streamed_and_ends_with_its_reader(monkeypatch):
    path, started, popen = converted("a.m4a", "-c:a alac"), [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1]
    )
    with open_audio(path, pytest.fail) as reader:
        next(reader.blocks())
        assert started[0].poll() is None
    assert started[0].poll() is not None

    with open_audio(path, pytest.fail) as reader:
        started[1].kill()
        with pytest.raises(FileError, match="ffmpeg ended with status -9"):
            list(reader.blocks())
