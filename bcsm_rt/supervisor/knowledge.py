"""All that the supervisor knows about the path. It never changes: each study returns a new one."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..config import Config
from .alignment.clock import Clock
from .alignment.drift import DriftFit
from .alignment.jumps import Jump
from .arrays import Array
from .framing import framing_for
from .noise.background import Background
from .noise.spectrum import NoiseEvidence, NoiseSpectrum
from .response.error import Solution
from .response.steadiness import rescaled
from .response.sums import Guide, Sums


class Alarm(NamedTuple):
    """What the fresh audio says against the guide, since frame `since`."""

    since: int
    displaced: bool
    """The observed signal no longer holds the guide's echo."""
    outdone: bool
    """Other weights predict it far better than the guide's own error can explain."""
    was_working: bool
    gain: float | None
    """A factor on the guide, if that alone makes it fit again."""


class Absence(NamedTuple):
    """The guide's echo is missing, as when something is muted."""

    since: int
    """The last frame at which the guide fitted."""
    wholly_since: int
    """The frame at which the echo had gone, which is later if it faded."""


@dataclass(frozen=True, eq=False)
class Knowledge:
    """Frames count from the stream's start."""

    clock: Clock
    drift: DriftFit | None
    """None until the path has proved steady."""
    sighted: bool
    """Whether the search has found the path."""
    backwards: bool
    """Whether what it found runs from the observed signal to the reference."""
    jumps: NDArray[np.int64]
    """(count, 2): the frame and size of the latest jumps in delay."""
    last_jump: Jump | None
    """One that the clock has made, while the audio before it is still to be gathered."""

    sums: Sums
    cursor: int
    """Where the next frame of the sums starts."""
    begin: int | None
    """Where their audio began, so that they can be gathered again; None if it has gaps."""
    last_step: int
    """The frame of the last jump in delay or step in gain. Earlier audio is of no more use."""
    background: Background
    gains: Array
    """For the latest groups of frames, as in `Departures`, and then the frame of each."""

    evidence: NoiseEvidence
    evidence_end: int
    """Frames before this one are in the evidence."""
    noise: NoiseSpectrum

    guide: Guide | None
    solution: Solution | None
    solved_frames: int
    search_due: int
    revision_due: int
    """The frames at which to look again for the path, and to gather young sums again."""

    @classmethod
    def initial(cls, config: Config, frame: int = 0) -> "Knowledge":
        framing = framing_for(config.samplerate)
        shape, told = (config.references, framing.bins), config.reference_noise_var
        guide, first_search = None, frame + config.samplerate // 4
        if config.initial_weights is not None:
            guide = Guide.trusted(config.initial_weights.reshape(config.taps, -1).T, framing)
        return cls(
            clock=Clock(0 if config.delay == "auto" else config.delay),
            drift=None,
            sighted=False,
            backwards=False,
            jumps=np.zeros((0, 2), np.int64),
            last_jump=None,
            sums=Sums.empty(config.references, config.taps, framing.bins),
            cursor=frame - framing.stride,
            begin=frame - framing.stride,
            last_step=0,
            background=Background.empty(framing.bins),
            gains=np.zeros((0, 5)),
            evidence=NoiseEvidence.empty(*shape),
            evidence_end=frame - framing.stride,
            noise=NoiseSpectrum.unknown(shape)
            if told is None
            else NoiseSpectrum.known(told, shape),
            guide=guide,
            solution=None,
            solved_frames=0,
            search_due=first_search,
            revision_due=first_search if guide is None else frame + guide.frames,
        )

    @property
    def taps(self) -> int:
        return self.sums.taps

    def gathering_from(self, frame: int, taps: int | None = None) -> "Knowledge":
        """With empty sums that are to start at this frame."""
        references, bins = self.sums.weight.shape
        sums = Sums.empty(references, taps or self.taps, bins)
        emptied = replace(self, background=Background.empty(bins))
        return replace(emptied, sums=sums, cursor=frame, begin=frame, solved_frames=0)

    def scaled(self, gain: float) -> "Knowledge":
        """What would be known if the path had always been this many times as strong."""
        return replace(
            self,
            sums=self.sums.scaled(gain),
            gains=rescaled(self.gains, gain),
            guide=self.guide and self.guide.scaled(gain),
            solution=self.solution and self.solution.scaled(gain),
            evidence=self.evidence.scaled(gain),
        )

    def from_tap(self, tap: int) -> "Knowledge":
        """With the clock of a later tap."""
        return self.moved(tap * (1 - self.clock.slope))

    def moved(self, samples: float) -> "Knowledge":
        """With the first tap this much later."""
        drift = self.drift and self.drift.moved(samples)
        return replace(self, clock=self.clock.moved(samples), drift=drift)
