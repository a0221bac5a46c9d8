"""Reads what phones, cameras and browsers record, as a stream from the ffmpeg program."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from io import BufferedReader
from pathlib import Path
from typing import cast

from ...errors import FileError
from ...metrics import Signal
from ...system.staging import StrPath
from .containers import Container
from .ffmpeg_log import STAMP_FILTERS, FfmpegLog
from .gaps import GapFiller
from .parts import Data
from .wav.header import is_wav, read_wav_header
from .wav.reader import WavReader


def find_ffmpeg(name: str, description: str) -> str:
    """The path of the program. If there is none, the error says what the file `name` is."""
    if program := shutil.which("ffmpeg"):
        return program
    raise FileError(
        f"{name} is {description}, which needs ffmpeg on the PATH: install it with "
        "`apt install ffmpeg`, `brew install ffmpeg` or `winget install ffmpeg`"
    )


class FfmpegReader:
    """The first audio track, at its own rate and with its own channels."""

    def __init__(
        self, name: str, path: StrPath, container: Container, warn: Callable[[str], None]
    ) -> None:
        self.name, self._container, self._warn = name, container, warn
        self._url = f"file:{os.path.realpath(path)}"
        program = find_ffmpeg(name, container.title)
        with Path(path).open("rb") as file:
            self._is_cut = container.is_cut is not None and container.is_cut(Data(file))
        with ExitStack() as stack:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="bcsm-"))
            log_path = Path(folder, "log")
            stream = self._start(program, log_path, stack)
            self._log = FfmpegLog(stack.enter_context(log_path.open("rb")))
            if not is_wav(start := stream.read(12)):
                raise self._refusal()
            self._wav = WavReader(name, read_wav_header(name, start, stream), stream, None, warn)
            self.samplerate, self.channels = self._wav.samplerate, self._wav.channels
            self.resolution = 0.0
            self.frames: int | None = None
            self._log.update()
            if self._log.seconds is not None:
                self.frames = round(self._log.seconds * self.samplerate)
            if (tracks := len(self._log.audio_tracks)) > 1:
                warn(f"{name} has {tracks} audio tracks: taking the first")
            self.close = stack.pop_all().close

    def blocks(self) -> Iterator[Signal]:
        frames = 0
        for block in self._blocks_in_time():
            frames += len(block)
            yield block
        status = self._process.wait()
        complaint = self._complaint()
        if self._is_cut and status == 0:
            complaint = complaint or "the file ends early"
        if status < 0 or (status and not complaint) or ((status or complaint) and not frames):
            raise self._refusal()
        if complaint:
            self._warn(
                f"{self.name} is truncated or damaged ({complaint}): "
                f"{frames / self.samplerate:,.2f} s of its audio could be read"
            )

    def _blocks_in_time(self) -> Iterator[Signal]:
        """The decoded audio, with silence wherever its stamps show a gap."""
        if self._container.stamp_precision is None:
            yield from self._wav.blocks()
            return
        filler = GapFiller(self.name, self.samplerate, self._container.stamp_precision)
        yield from filler.filled(self._wav.blocks(), self._log.new_stamps)
        if warning := filler.warning():
            self._warn(warning)

    def _start(self, program: str, log_path: Path, stack: ExitStack) -> BufferedReader:
        filters = () if self._container.stamp_precision is None else ("-af", STAMP_FILTERS)
        command = [
            *(program, "-nostdin", "-hide_banner", "-nostats", "-loglevel", "level+info"),
            *("-protocol_whitelist", "file", "-f", self._container.demuxer, "-i", self._url),
            *("-map", "0:a:0", "-map_metadata", "-1", *filters),
            *("-c:a", "pcm_f64le", "-f", "wav", "pipe:1"),
        ]
        # A file for its messages, since a pipe that nobody reads would stall it. A group of its
        # own, since a Ctrl-C that ended it would pass for the end of the audio.
        with log_path.open("wb") as log:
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

    def _complaint(self) -> str | None:
        self._log.update()
        complaint = self._log.complaint
        return complaint and complaint.removeprefix(f"{self._url}: ").rstrip(". ")

    def _refusal(self) -> FileError:
        status = self._process.wait()
        cause = self._complaint() or f"ffmpeg ended with status {status}"
        if "matches no streams" in cause:
            return FileError(f"{self.name} has no audio track")
        if "moov atom not found" in cause:
            return FileError(f"{self.name} was cut short before its index was written")
        if self._is_cut:
            return FileError(f"{self.name} was cut short, and cannot be decoded: {cause}")
        return FileError(f"cannot decode {self.name}: {cause}")
