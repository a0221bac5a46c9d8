"""Reads what phones, cameras and browsers record, as a stream from the ffmpeg program."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from io import BufferedReader
from pathlib import Path
from typing import NamedTuple, cast

from ...errors import FileError
from ...metrics import Signal
from ...system.staging import StrPath
from .wav.header import is_wav, read_wav_header
from .wav.reader import WavReader


class Container(NamedTuple):
    title: str
    demuxer: str
    signature: bytes
    """A pattern for its first 12 bytes."""


_AAC = Container("AAC", "aac", rb"\xff[\xf0\xf1\xf8\xf9]")
# Left to guess, ffmpeg would also take a file for a playlist, and fetch what that names.
_CONTAINERS = [
    Container("M4A, MP4 or MOV", "mov", rb"....(ftyp|moov|mdat)|\0...(wide|free|skip)"),
    Container("WebM or Matroska", "matroska", rb"\x1a\x45\xdf\xa3"),
    _AAC,
    Container("AMR", "amr", rb"#!AMR"),
    Container("WMA or WMV", "asf", rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11"),
    Container("AVI", "avi", rb"RIFF....AVI "),
]
_COMPLAINT = re.compile(r"^(?:\[[^\]\n]* @ [^\]\n]*\] )*\[(?:error|fatal)\] (.*)", re.MULTILINE)
_DURATION = re.compile(r"^\[info\]   Duration: (\d+):(\d+):([\d.]+)", re.MULTILINE)
_TRACK = re.compile(r"^\[info\] +Stream #0:(\d+)\S*: Audio:", re.MULTILINE)


def ffmpeg_container(start: bytes) -> Container | None:
    """The container with these first bytes, if it is one that takes ffmpeg."""
    return next((each for each in _CONTAINERS if re.match(each.signature, start, re.DOTALL)), None)


def is_convincing(container: Container, head: bytes) -> bool:
    """AAC's signature is so short that raw samples can match it, so its second frame must too."""
    if container is not _AAC:
        return True
    size = int.from_bytes(head[3:6]) >> 5 & 0x1FFF
    return size > 0 and head[size : size + 3] == head[:3]


def find_ffmpeg(name: str, container: Container) -> str:
    if program := shutil.which("ffmpeg"):
        return program
    raise FileError(
        f"{name} is {container.title}, which needs ffmpeg on the PATH: install it with "
        "`apt install ffmpeg`, `brew install ffmpeg` or `winget install ffmpeg`"
    )


class FfmpegReader:
    """The first audio track, at its own rate and with its own channels."""

    def __init__(
        self, name: str, path: StrPath, container: Container, warn: Callable[[str], None]
    ) -> None:
        self.name, self._warn = name, warn
        self._url = f"file:{os.path.realpath(path)}"
        with ExitStack() as stack:
            self._log = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix="bcsm-")), "log"
            )
            stream = self._start(find_ffmpeg(name, container), container, stack)
            if not is_wav(start := stream.read(12)):
                raise self._refusal()
            self._wav = WavReader(name, read_wav_header(name, start, stream), stream, None, warn)
            self.samplerate, self.channels = self._wav.samplerate, self._wav.channels
            self.resolution = 0.0
            self.frames: int | None = None
            if duration := _DURATION.search(log := self._read_log()):
                hours, minutes, seconds = map(float, duration.groups())
                self.frames = round((3600 * hours + 60 * minutes + seconds) * self.samplerate)
            if (tracks := len(set(_TRACK.findall(log.partition("Stream mapping:")[0])))) > 1:
                warn(f"{name} has {tracks} audio tracks: taking the first")
            self.close = stack.pop_all().close

    def blocks(self) -> Iterator[Signal]:
        frames = 0
        for block in self._wav.blocks():
            frames += len(block)
            yield block
        status = self._process.wait()
        complaint = self._complaint()
        if status < 0 or (status and not complaint) or ((status or complaint) and not frames):
            raise self._refusal()
        if complaint:
            self._warn(
                f"{self.name} is truncated or damaged ({complaint}): "
                f"{frames / self.samplerate:,.2f} s of its audio could be read"
            )

    def _start(self, program: str, container: Container, stack: ExitStack) -> BufferedReader:
        command = [
            *(program, "-nostdin", "-hide_banner", "-nostats", "-loglevel", "level+info"),
            *("-protocol_whitelist", "file", "-f", container.demuxer, "-i", self._url),
            *("-map", "0:a:0", "-map_metadata", "-1", "-c:a", "pcm_f64le", "-f", "wav", "pipe:1"),
        ]
        # A file for its messages, since a pipe that nobody reads would stall it. A group of its
        # own, since a Ctrl-C that ended it would pass for the end of the audio.
        with self._log.open("wb") as log:
            try:
                self._process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    env=os.environ | {"AV_LOG_FORCE_NOCOLOR": "1"},
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            except OSError as error:
                raise FileError(f"cannot run {program}: {error.strerror}") from error
        stack.enter_context(self._process)
        stack.callback(self._process.kill)
        return cast(BufferedReader, self._process.stdout)

    def _read_log(self) -> str:
        with self._log.open(encoding="utf-8", errors="replace") as log:
            return log.read(1 << 20)

    def _complaint(self) -> str | None:
        found = _COMPLAINT.search(self._read_log())
        return found[1].removeprefix(f"{self._url}: ").rstrip(". ") if found else None

    def _refusal(self) -> FileError:
        status = self._process.wait()
        cause = self._complaint() or f"ffmpeg ended with status {status}"
        if "matches no streams" in cause:
            return FileError(f"{self.name} has no audio track")
        if "moov atom not found" in cause:
            return FileError(f"{self.name} was cut short before its index was written")
        return FileError(f"cannot decode {self.name}: {cause}")
