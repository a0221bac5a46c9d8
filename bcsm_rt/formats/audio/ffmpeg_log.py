"""Follows what ffmpeg reports about a file while it decodes it."""

import re
from typing import BinaryIO

from .gaps import Stamp

# The filters that make ffmpeg report each packet's stamp, in samples, before it writes the audio.
STAMP_FILTERS = "asettb=1/sr,ashowinfo"

_STAMP = re.compile(r"\bn:\d+ pts:(-?\d+) .* rate:([1-9]\d*) nb_samples:([1-9]\d*) ")
_COMPLAINT = re.compile(r"(?:\[[^\]]* @ [^\]]*\] )*\[(?:error|fatal)\] (.*)")
_DURATION = re.compile(r"\[info\]   Duration: (\d+):(\d+):([\d.]+)")
_TRACK = re.compile(r"\[info\] +Stream #0:(\d+)\S*: Audio:")
_END_OF_INPUT = "[info] Stream mapping:"


class FfmpegLog:
    """A log that is still being written. The attributes hold what `update` has read so far."""

    def __init__(self, file: BinaryIO) -> None:
        self.complaint: str | None = None
        """The first error."""
        self.seconds: float | None = None
        """The duration that the container states."""
        self.audio_tracks: set[str] = set()
        self._file, self._unfinished_line = file, b""
        self._describes_input = True
        self._stamps: list[Stamp] = []

    def update(self) -> None:
        *lines, self._unfinished_line = (self._unfinished_line + self._file.read()).split(b"\n")
        for line in lines:
            self._take(line.decode(errors="replace").rstrip("\r"))

    def new_stamps(self) -> list[Stamp]:
        """The stamps that have been reported since the last call."""
        self.update()
        stamps, self._stamps = self._stamps, []
        return stamps

    def _take(self, line: str) -> None:
        if found := _COMPLAINT.match(line):
            self.complaint = self.complaint or found[1]
        elif found := _STAMP.search(line):
            time, rate, length = map(int, found.groups())
            self._stamps.append(Stamp(time / rate, length / rate))
        elif found := _DURATION.match(line):
            hours, minutes, seconds = map(float, found.groups())
            self.seconds = 3600 * hours + 60 * minutes + seconds
        elif line.startswith(_END_OF_INPUT):
            self._describes_input = False
        elif self._describes_input and (found := _TRACK.match(line)):
            self.audio_tracks.add(found[1])
