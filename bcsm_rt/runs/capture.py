"""The outputs of a live run. A take cannot be made again, so no failure discards any of it."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..errors import FileError
from ..formats.audio.reader import open_audio
from ..formats.audio.writer import AudioWriter, is_plain_wav
from ..metrics import Signal
from ..system.interrupts import signals_deferred
from ..system.staging import Draft, StrPath, is_device, replace_all
from .outputs import RunOutputs
from .request import AUDIO_ROLES, ROLES, OutputRequest


class CaptureOutputs(RunOutputs):
    """An output that fails is given up, and the others go on. Then no older file is replaced.

    Audio is captured in WAV files that can be found and played at any moment, and is encoded
    only at the end. One thread may write the audio while another writes the log.
    """

    def __init__(
        self,
        request: OutputRequest,
        samplerate: int,
        warn: Callable[[str], None],
        references: int = 1,
    ) -> None:
        super().__init__(request, samplerate, warn, references)
        self.failures: dict[str, FileError] = {}
        self._captures: dict[str, Draft] = {}
        self._written: set[str] = set()
        self._sent: set[str] = set()
        self._kept: dict[str, Path] = {}
        self._has_audio = self._is_in_place = False

    def __exit__(self, *exception: object) -> None:
        with signals_deferred():
            if self._has_audio and not self._is_in_place:
                self._rescue()
            self._discard()

    @property
    def cannot_go_on(self) -> bool:
        """Whether to end the run: the recording has failed, or every output has."""
        return "record" in self.failures or 0 < len(self.failures) == len(self._paths)

    @property
    def recovery_paths(self) -> list[str]:
        """Once the `with` block has been left, where each output is that was not put in place."""
        return [f"{ROLES[role]} is in {file}" for role, file in self._kept.items()]

    def record(self, reference: Signal, observed: Signal) -> None:
        self._has_audio = True
        self._write_audio("record", np.column_stack([reference, observed]))

    def _new_draft(self, role: str, path: StrPath) -> Draft:
        if role not in AUDIO_ROLES:
            return Draft(path)
        suffix = ".wav" if is_device(path) and not Path(path).suffix else None
        if is_plain_wav(path, self._request.subtype):
            return Draft(path, findable=True, suffix=suffix)
        self._captures[role] = Draft(path, findable=True, suffix=".wav")
        return Draft(path)

    def _open_audio(self, role: str) -> AudioWriter:
        if role not in self._captures:
            return super()._open_audio(role)
        file = self._captures[role].file
        is_deep = (self._request.subtype or "").upper() in ("DOUBLE", "PCM_32")
        return AudioWriter(
            file,
            file,
            self._samplerate,
            channels=self._request.audio_channels(role, self._references),
            subtype="DOUBLE" if is_deep else "FLOAT",
            warn=self._warn,
        )

    def _attempt(self, role: str, work: Callable[[], None]) -> None:
        if role in self.failures:
            return
        try:
            work()
        except FileError as error:
            self.failures[role] = error
        except Exception as error:  # a fault in drawing, say, must not cost the other outputs
            self.failures[role] = FileError(f"cannot write {self._paths[role]}: {error!r}")

    def _close_audio(self, role: str) -> None:
        super()._close_audio(role)
        if role in self._captures and self._has_audio:
            encoder = super()._open_audio(role)
            try:
                with open_audio(self._captures[role].file, self._warn) as captured:
                    for block in captured.blocks():
                        encoder.write(block)
                encoder.close()
            finally:
                encoder.abandon()
        self._written.add(role)

    def _write_result(self, role: str, write: Callable[[Path], None]) -> None:
        super()._write_result(role, write)
        self._written.add(role)

    def _commit(self) -> None:
        for role, draft in sorted(self._drafts.items(), key=lambda item: item[1].is_for_device):
            self._attempt(role, draft.complete)
            if draft.is_for_device and role not in self.failures:
                self._sent.add(role)
        if not self.failures:
            with signals_deferred():
                try:
                    replace_all(self._drafts.values())
                    self._is_in_place = True
                except FileError as error:
                    self.failures["all"] = error

    def _rescue(self) -> None:
        self._let_go()
        for role, draft in self._drafts.items():
            is_sound = role not in self.failures
            if role in self._captures and not (role in self._written and is_sound):
                kept = self._captures[role].keep(is_whole=False)
            elif role in self._written or role in self._audio or role == "log":
                if role in self._sent:
                    continue
                kept = draft.keep(is_whole=is_sound)
            else:
                continue
            with suppress(OSError):
                if kept.exists():  # unless its folder has gone
                    self._kept[role] = kept

    def _discard(self) -> None:
        with signals_deferred():
            super()._discard()
            for capture in self._captures.values():
                capture.discard()
