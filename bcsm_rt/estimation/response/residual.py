"""One block's echo and residual under the solved weights, in each form that the estimators need."""

import numpy as np

from ..dsp import fft
from ..dsp.arrays import TINY, Array, Floats, Spectra, inner, normalised
from ..dsp.audio import Excerpt
from ..dsp.eigenmodes import applied
from ..dsp.overlap_save import OverlapSave
from ..dsp.spectrograms import Spectrograms
from ..dsp.stft import Stft
from .solved import SolvedWeights


class BlockResidual:
    """Signals are float32, and times `x_unit`, `d_unit` or `e_unit` they have their true size.

    `coverage` is, for each segment, the share of its echo that was observed. In a gap the residual
    is zero, and elsewhere it is scaled up to match, so that a solution is still a whole step.
    """

    def __init__(
        self, excerpt: Excerpt, coverage: Array, solved: SolvedWeights | None, stft: Stft
    ) -> None:
        references, observed, present = excerpt
        self._stft, self._segments, self._is_predicted = stft, len(coverage), solved is not None
        self.reach, self.length = excerpt.taps - 1, (len(coverage) + 1) * stft.stride
        self.sections = OverlapSave(self.length, self.reach, stft)
        if present is not None:
            observed = np.where(present, observed, observed[present].mean())
        self.x, self.x_unit = normalised(references)
        (self.d,), self.d_unit = normalised(observed[None])
        self.x_spectra = self.sections.forward(self.x)

        self._path, self.e_unit = np.zeros_like(self.x_spectra[:, :1]), self.d_unit
        if solved is not None:  # the unit is such that neither signal nor path can overflow
            self.e_unit = max(self.d_unit, self.x_unit * float(np.abs(solved.weights).max()))
            weights = (solved.weights * (self.x_unit / self.e_unit)).astype(np.float32)
            self._path = fft.rfft(weights[:, None], self.sections.size)
        self.echo_spectra = applied(self._path[None], self.x_spectra)[0]
        self._padded = np.zeros((1, self.x.shape[1]), np.float32)
        self.e = self._padded[0, self.reach :]
        np.multiply(self.d, np.float32(self.d_unit / self.e_unit), out=self.e)
        if solved is not None:
            self.e -= self.sections.inverse(self.echo_spectra)[: len(observed)]
            self.e -= self.e.mean() if present is None else self.e[present].mean()
        if present is not None:
            scale = (coverage.sum() + TINY) / (inner(coverage, coverage) + TINY)
            self.e *= present * np.float32(scale)
        self.e_spectra: Spectra = self.sections.forward(self._padded)[0]

    def replace(self, residual: Floats) -> None:
        self.e[:] = residual
        self.e_spectra = self.sections.forward(self._padded)[0]

    def spectrograms(self) -> Spectrograms:
        stft, magnitude = self._stft, np.abs(self._path)
        rows = [self.e] * len(self.x)
        if self._is_predicted:
            phases = (self._path + 1e-20).conj() / (magnitude + 1e-20)
            rows = [self.sections.inverse(each * self.e_spectra)[: self.length] for each in phases]
        x, b = (stft.analyse(each, self._segments) for each in (self.x[:, self.reach :], rows))
        units = self.x_unit / stft.stride**0.5, self.e_unit / stft.stride**0.5
        gain = stft.coarse(np.square(magnitude[:, 0])) * (self.e_unit / self.x_unit) ** 2
        return Spectrograms(x, b, stft.coarse(magnitude[:, 0]), gain, *units)
