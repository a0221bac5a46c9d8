"""All that is known about the path. It is immutable: each step of estimation returns a new one."""

from dataclasses import dataclass, field, replace

from ..config import Config
from .delay.drift import DriftFit
from .delay.jumps import Jump
from .delay.model import DelayModel
from .diagnostics.checks import Faults
from .dsp.stft import stft_for
from .noise.observed import ObservedNoise
from .noise.pauses import PauseStatistics
from .noise.reference import ReferenceNoise
from .response.correlations import Correlations
from .response.response import Response
from .response.solved import SolvedWeights

FIRST_SEARCH_SECONDS = 0.25  # the least audio in which a search can find a path


@dataclass(frozen=True, eq=False, kw_only=True)
class EstimatorState:
    """Frames count from the stream's start. A frame that is due is None if it never will be."""

    delay: DelayModel
    drift: DriftFit | None = None  # None until the path has kept one slope
    is_locked: bool = False  # the search has found the path
    is_swapped: bool = False  # what it found runs from the observed signal to the reference
    jumps: tuple[Jump, ...] = ()  # the latest that are worth reporting
    last_jump: Jump | None = None  # `delay` has made it, but the audio before is not accumulated

    sums: Correlations
    first_frame: int | None  # where their audio began; None if it cannot be accumulated again
    next_frame: int  # where their next segment starts
    last_step: int = 0  # the last jump or step in gain; earlier audio is of no more use

    observed_noise: ObservedNoise
    reference_noise: ReferenceNoise
    steady_noise: ReferenceNoise | None = None  # what the ripple has shown of it
    steady_frames: int = 0  # that it rests on
    steady_until: int = 0  # the last of them
    pauses: PauseStatistics
    pauses_next_frame: int  # audio before this is not added to them

    solved: SolvedWeights | None = None
    response: Response | None = None
    faults: Faults = field(default_factory=Faults)  # known from audio that is no longer held
    final_frame: int | None = None  # `response` is a recording's own, which ended at this frame
    solved_frames: int = 0  # of the sums, at their last solve
    search_due: int | None
    reaccumulate_due: int | None

    @classmethod
    def initial(cls, config: Config, frame: int = 0) -> "EstimatorState":
        stft, solved = stft_for(config.samplerate), None
        shape, first = (config.references, stft.bins), frame - stft.stride
        search_due = frame + int(FIRST_SEARCH_SECONDS * config.samplerate)
        if config.initial_weights is not None:
            solved = SolvedWeights.given(config.initial_rows, stft)
        return cls(
            delay=DelayModel(0 if config.delay == "auto" else config.delay),
            sums=Correlations.empty(config.references, config.taps, stft.bins),
            first_frame=first,
            next_frame=first,
            observed_noise=ObservedNoise.empty(stft.bins),
            reference_noise=ReferenceNoise.given(config.reference_noise_var, shape),
            pauses=PauseStatistics.empty(*shape),
            pauses_next_frame=first,
            solved=solved,
            search_due=search_due,
            reaccumulate_due=search_due if solved is None else frame + solved.frames,
        )

    @property
    def taps(self) -> int:
        return self.sums.taps

    @property
    def unchanged_since(self) -> int:
        """The frame since which the path has not been replaced, jumped or stepped in gain."""
        return max(self.first_frame or 0, self.last_step)

    def emptied(self, frame: int, taps: int | None = None) -> "EstimatorState":
        """With empty sums that are to start at this frame."""
        references, bins = self.sums.weight.shape
        sums = Correlations.empty(references, taps or self.taps, bins)
        state = replace(self, sums=sums, observed_noise=ObservedNoise.empty(bins), solved_frames=0)
        return replace(state, first_frame=frame, next_frame=frame)

    def scaled(self, gain: float) -> "EstimatorState":
        """What would be known if the path had always been this many times as strong."""
        names = "sums", "pauses", "solved", "response"
        parts = {name: getattr(self, name) for name in names}
        return replace(self, **{name: part and part.scaled(gain) for name, part in parts.items()})

    def from_tap(self, tap: int) -> "EstimatorState":
        """With the delay of a later tap. Taps are spaced on the observed signal's clock."""
        return self.moved(tap * (1 - self.delay.slope))

    def moved(self, samples: float) -> "EstimatorState":
        """With the first tap this much later."""
        drift = self.drift and self.drift.moved(samples)
        return replace(self, delay=self.delay.moved(samples), drift=drift)
