"""Audio as people save it: read correctly, mended with a warning, or refused with its cause."""

import os
import shutil
import struct
import subprocess
import warnings
from io import BufferedReader, BytesIO

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile

from bcsm_rt import FileError
from bcsm_rt.formats.audio.wav.extent import audio_bytes
from bcsm_rt.formats.audio.wav.header import read_wav_header

from ..audio_files import RATE, chunk, noise, pcm16, read, save, wav_bytes

AUDIO = noise(3000, channels=2)
MONO = noise(3000)
LIST = chunk(b"LIST", b"INFO" + chunk(b"INAM", b"take 1"))


@pytest.mark.parametrize(
    ("container", "endian"),
    [("WAV", "FILE"), ("WAV", "BIG"), ("WAVEX", "FILE"), ("RF64", "FILE"), ("AIFF", "FILE")],
)
@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_lossless_files_give_their_samples_exactly(tmp_path, container, endian, subtype):
    path = save(tmp_path / "a", AUDIO, subtype=subtype, format=container, endian=endian)
    samples, notes = read(path)
    assert_array_equal(samples, AUDIO)
    assert not notes


@pytest.mark.parametrize(
    ("name", "subtype"),
    [
        ("a.wav", "PCM_U8"),
        ("a.wav", "ULAW"),
        ("a.wav", "ALAW"),
        ("a.wav", "IMA_ADPCM"),
        ("a.flac", "PCM_24"),
        ("a.ogg", "VORBIS"),
        ("a.ogg", "OPUS"),
        ("a.mp3", "MPEG_LAYER_III"),
        ("a.w64", "PCM_16"),
        ("a.caf", "PCM_16"),
    ],
)
def test_other_encodings_read_in_blocks_as_they_decode_in_one_piece(tmp_path, name, subtype):
    path = save(tmp_path / name, noise(40_000, channels=2), subtype=subtype)
    samples, notes = read(path)
    assert_allclose(samples, soundfile.read(path)[0], atol=1e-6)
    assert not notes


@pytest.mark.parametrize("name", ["TAKE 1.WAV", "réf 音.Wav", "no suffix", "a.mp3", "a.raw"])
def test_the_content_counts_and_not_the_name(file, name):
    assert_array_equal(read(file(wav_bytes(pcm16(MONO)), name))[0][:, 0], MONO)


@pytest.mark.parametrize("name", ["é 音.WAV", "a.raw", "a.RAW", os.fsdecode(b"\xe9")])
def test_flac_under_any_name(tmp_path, name):
    path = save(tmp_path / "a.flac", AUDIO, subtype="PCM_16").rename(tmp_path / name)
    assert_array_equal(read(path)[0], AUDIO)


@pytest.mark.parametrize(
    "extras",
    [
        {"before": chunk(b"bext", bytes(602)) + chunk(b"JUNK", bytes(28))},
        {"before": chunk(b"iXML", b"<a>") + b"\0"},
        {"before": chunk(b"iXML", b"<a>")},
        {"after": LIST},
        {"after": b"ID3\3\0\0\0\0\1\0" + b"x" * 128},
        {"after": bytes(500)},
        {"after": bytes(300_000)},
        {"after": chunk(b"3gpp", b"x" * 100)},
        {"after": chunk(b"\xa9nam", b"take 1") + LIST},
        {"before": chunk(b"\xa9nam", b"take 1")},
        {"after": chunk(b"\1(\xff)", b"x" * 101) + b"\0"},
        {"after": bytes(2) + LIST},
    ],
    ids=lambda extras: str(extras)[:40],
)
def test_metadata_is_not_taken_for_audio(either, extras):
    samples, notes = read(either(wav_bytes(pcm16(MONO), **extras)))
    assert_array_equal(samples[:, 0], MONO)
    assert not notes


@pytest.mark.parametrize(
    ("tail", "warned"),
    [(bytes(65_536), False), (chunk(b"3gpp", b"x" * 99), False), (pcm16(MONO), True)],
    ids=["zeros", "chunk", "anything else"],
)
def test_nothing_past_the_riff_size_is_audio(either, tail, warned):
    samples, notes = read(either(wav_bytes(pcm16(MONO)) + tail))
    assert_array_equal(samples[:, 0], MONO)
    assert ["goes on past its stated end" in note for note in notes] == [True] * warned


def test_silence_after_a_size_that_is_too_small_is_kept(either):
    audio = np.concatenate([MONO, np.zeros(200_000), MONO])
    assert_array_equal(read(either(wav_bytes(pcm16(audio), size=6000)))[0][:, 0], audio)


def test_a_size_that_wrapped_at_4_gib_is_read_past():
    class Zeros:
        """Stands in for so large a file."""

        left = 2**32 + 100

        def read(self, count):
            count = min(count, self.left)
            self.left -= count
            return range(count) if count else b""

        read1 = read

    stream = BufferedReader(BytesIO(wav_bytes(bytes(100))))
    header = read_wav_header("a", stream.read(12), stream)
    blocks = audio_bytes("a", header, Zeros(), Zeros.left, pytest.fail)
    assert sum(map(len, blocks)) == Zeros.left


PLACEHOLDERS = [0, 0xFFFF_FFFF, 0x7FFF_FFFF, 0x7FFF_F000, 0x8000_0000]


@pytest.mark.parametrize("size", [*PLACEHOLDERS, 1000])
def test_an_unfinished_header_gives_all_the_audio(file, size):
    samples, (note,) = read(file(wav_bytes(pcm16(MONO), size=size)))
    assert_array_equal(samples[:, 0], MONO)
    assert "unfinished header; recovered 0.19 s" in note


def test_a_killed_rf64_writer_loses_nothing(tmp_path, file):
    content = bytearray(save(tmp_path / "a.rf64", AUDIO, subtype="PCM_16").read_bytes())
    content[20:44] = bytes(24)  # the three sizes of ds64
    samples, (note,) = read(file(content))
    assert_array_equal(samples, AUDIO)
    assert "recovered" in note


@pytest.mark.parametrize("size", [*PLACEHOLDERS, None])
def test_a_pipe_is_read_to_its_end_without_complaint(pipe, size):
    long = noise(50_001, channels=3)
    samples, notes = read(pipe(wav_bytes(pcm16(long), channels=3, size=size, before=LIST)))
    assert_array_equal(samples, long)
    assert not notes


@pytest.mark.parametrize("container", ["FLAC", "AIFF", "W64", "CAF", "AU", "NIST", "VOC"])
def test_other_formats_may_come_through_a_pipe(tmp_path, pipe, container):
    content = save(tmp_path / "a", AUDIO, subtype="PCM_16", format=container).read_bytes()
    assert_array_equal(read(pipe(content))[0], AUDIO)


@pytest.mark.parametrize(
    "start", [b"y\n", b"\0", b"\xff", b"\xff\xfb\x90\0y", b"\xff\xf1", b"ID3\3\0\0\0\0\0\1y"]
)
def test_a_pipe_of_something_else_is_refused_before_it_ends(start):
    source, sink = os.pipe()
    os.write(sink, start + start[-1:] * 20_000)
    with pytest.raises(FileError, match="is not audio"):
        read(f"/dev/fd/{source}")
    os.close(source)
    os.close(sink)


@pytest.mark.parametrize(
    "command",
    [
        "ffmpeg -v error -f s16le -ar 16000 -ac 2 -i - -f wav -",
        "ffmpeg -v error -f s16le -ar 16000 -ac 2 -i - -c:a pcm_f32le -rf64 always -f wav -",
        "ffmpeg -v error -f s16le -ar 16000 -ac 2 -i - -f flac -",
        "sox -t s16 -r 16000 -c 2 - -b 24 -t wav -",
        "sox -t s16 -r 16000 -c 2 - -b 24 -B -t wav -",
    ],
)
def test_what_real_converters_pipe(pipe, command):
    if not shutil.which(command.split()[0]):
        pytest.skip(f"{command.split()[0]} is not installed")
    made = subprocess.run(command.split(), input=pcm16(AUDIO), capture_output=True, check=True)
    samples, notes = read(pipe(made.stdout))
    assert_array_equal(samples, AUDIO)
    assert not notes


@pytest.mark.parametrize(
    ("name", "subtype"),
    [
        ("a.wav", "PCM_24"),
        ("a.wav", "IMA_ADPCM"),
        ("a.rf64", "FLOAT"),
        ("a.aiff", "PCM_16"),
        ("a.w64", "PCM_16"),
        ("a.flac", "PCM_16"),
        ("a.ogg", "VORBIS"),
        ("a.mp3", "MPEG_LAYER_III"),
    ],
)
def test_a_truncated_file_gives_what_is_there_and_a_warning(tmp_path, name, subtype):
    path = save(tmp_path / name, noise(5 * RATE), subtype=subtype)
    whole = soundfile.read(path)[0]
    os.truncate(path, path.stat().st_size * 6 // 10)
    samples, (note,) = read(path)
    assert 0.45 < len(samples) / len(whole) < 0.62
    kept = len(samples) - 1024  # the last block of ADPCM is partly made up
    assert_allclose(samples[:kept, 0], whole[:kept], atol=1e-6)
    assert "truncated" in note


@pytest.mark.parametrize("silence", [(0, 5 * RATE), (5 * RATE, 0)], ids=["after", "before"])
def test_an_mp3_that_does_not_state_its_length_is_read_whole(tmp_path, file, silence):
    audio = np.pad(noise(RATE), silence)
    content = save(tmp_path / "a.mp3", audio, subtype=None, bitrate_mode="VARIABLE").read_bytes()
    without_length = content[content.index(content[:2], content.index(b"Xing")) :]
    tagged = b"ID3\3\0\0\0\0\1\0" + bytes(128) + without_length + b"TAG" + bytes(125)
    samples, notes = read(file(tagged, "b.mp3"))
    assert len(audio) <= len(samples) < len(audio) + 3000
    assert np.sum(samples**2) == pytest.approx(np.sum(audio**2), rel=0.2)
    assert not notes


@pytest.mark.parametrize(
    "pack",
    [lambda n: n << 8, lambda n: n, lambda n: n & 0xFF_FFFF],
    ids=["high", "low with sign", "low"],
)
def test_24_bits_in_4_bytes_at_either_end(file, pack):
    values = np.pad(np.random.default_rng(1).integers(-(2**23), 2**23, 500), (70_000, 0))
    content = wav_bytes(pack(values).astype("<i4").tobytes(), width=4, bits=24)
    assert_array_equal(read(file(content))[0][:, 0], values / 2**23)


@pytest.mark.parametrize("mask", [-1, 0xFF_FFFF], ids=["with sign", "without"])
def test_16_bits_in_the_layout_of_alsa_keep_their_level(either, mask):
    words = (np.rint(MONO * 2**23).astype("<i4") & mask).tobytes()
    samples, (note,) = read(either(wav_bytes(words, width=4, bits=24)))
    assert_array_equal(samples[:, 0], MONO)
    assert "taking the bottom; the other end would be 48 dB quieter" in note


def test_a_quiet_start_does_not_decide_where_24_bits_are(file):
    values = np.append(np.random.default_rng(1).integers(-99, 99, 200_000), 2**22)
    samples, notes = read(file(wav_bytes((values << 8).astype("<i4").tobytes(), width=4, bits=24)))
    assert_array_equal(samples[:, 0], values / 2**23)
    assert not notes


def test_24_bits_that_change_ends_are_refused(file):
    words = np.concatenate([np.full(70_000, 0x7F00_0000), np.full(70_000, 0x11)]).astype("<i4")
    with pytest.raises(FileError, match=r"cannot tell where .* keeps its 24 bits"):
        read(file(wav_bytes(words.tobytes(), width=4, bits=24)))


def test_a_header_at_odds_over_its_rate_is_reported(file):
    content = bytearray(wav_bytes(pcm16(MONO)))
    content[24:28] = struct.pack("<I", 8000)
    assert "contradicts itself on the sample rate" in read(file(content))[1][0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (wav_bytes(b""), "has a header but no audio"),
        (wav_bytes(b"", after=LIST), "has a header but no audio"),
        (b"<html>404 Not Found</html>" * 20, "is not audio"),
        (wav_bytes(bytes(8))[:30], "header is cut short"),
        (wav_bytes(bytes(8), channels=0), "0 channels"),
        (wav_bytes(bytes(12), width=3), "16 bits do not fit"),
        (wav_bytes(bytes(8), rate=10), "the range is 1,000 to 768,000"),
        (wav_bytes(bytes(8), rate=1_000_000), "the range is 1,000 to 768,000"),
        (wav_bytes(bytes(600), channels=300), "the limit is 256"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_file_and_the_cause(file, content, cause):
    with pytest.raises(FileError, match=rf"audio\.wav.*{cause}"):
        read(file(content))


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(FileError, match=r"gone\.wav: there is no such file"):
        read(tmp_path / "gone.wav")
    with pytest.raises(FileError, match="it is a folder"):
        read(tmp_path)


@pytest.fixture(scope="module")
def sound_files(tmp_path_factory):
    path = tmp_path_factory.mktemp("damage") / "audio.wav"
    kinds = [("WAV", "PCM_16"), ("WAV", "FLOAT"), ("WAVEX", "PCM_24"), ("RF64", "PCM_32")]
    kinds += [("WAV", "ULAW"), ("WAV", "MS_ADPCM")]
    return path, [save(path, AUDIO[:600], subtype=s, format=f).read_bytes() for f, s in kinds]


@settings(max_examples=600)
@given(
    kind=st.integers(0, 5),
    edits=st.lists(
        st.tuples(
            st.integers(0, 100),
            st.binary(min_size=1, max_size=4) | st.sampled_from([bytes(4), b"\xff" * 4]),
        ),
        max_size=4,
    ),
    length=st.none() | st.integers(0, 200),
)
def test_damaged_headers_give_audio_or_one_clear_line(sound_files, kind, edits, length):
    path, contents = sound_files
    content = bytearray(contents[kind])
    for position, patch in edits:
        content[position : position + len(patch)] = patch
    path.write_bytes(content[:length])
    try:
        samples, lines = read(path)
    except FileError as error:
        lines = [str(error)]
    else:
        assert 0 < samples.size <= 8 * len(content)  # no audio is invented
    for line in lines:
        assert "audio.wav" in line
        assert "\n" not in line


# SciPy misreads or refuses these, so their samples are written out.
KNOWN = {
    "pcmwaveformat-24bit-4byte-48kHz-stereo.wav": (24, [-96, 23_052, 8_388_607, -8_360_672]),
    "waveformatextensible-24bit-4byte-48kHz-stereo.wav": (24, [-96, 23_052, 8_388_607, -8_360_672]),
    "nonstandard-02.wav": (32, [19, -229_373, 33_587_161, -2_147_483_497]),
}


def scipy_samples(path):
    with warnings.catch_warnings(action="ignore"):
        samples = wavfile.read(path)[1]
    if samples.dtype.kind == "f":
        return samples
    return samples / 2.0 ** (8 * samples.itemsize - 1) - (samples.dtype.kind == "u")


def test_every_real_file_is_read_correctly(data):
    paths = sorted(data.glob("formats/*/*"))
    assert len(paths) >= 26
    for path in paths:
        samples, notes = read(path)
        if path.name in KNOWN:
            bits, values = KNOWN[path.name]
            expected = np.array(values) / 2 ** (bits - 1)
        else:
            expected = scipy_samples(path)
        assert_array_equal(samples.ravel(), expected.ravel(), err_msg=path.name)
        assert samples.shape[1] == soundfile.info(path).channels
        assert not notes, path.name
