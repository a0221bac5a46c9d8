"""From the gathered sums to a response: which of them still hold, and how far to trust them."""

import numpy as np

from ...config import Config
from ...metrics import energy
from ..noise.cells import Framing
from ..noise.spectrum import NoiseSpectrum
from ..part import TINY, Array, dot
from .change_point import stretches_to_keep
from .correlations import Sums, unpack
from .normal_equations import Equations


class Solver:
    """Serves one reading of the response."""

    _BISECTIONS = 11

    def __init__(
        self, config: Config, framing: Framing, noise: NoiseSpectrum, weights: Array
    ) -> None:
        self._config, self._framing, self._noise, self._weights = config, framing, noise, weights
        told = config.reference_noise_var
        self._density = noise.density if told is None else np.full(framing.bins, told)
        self._doubt = noise.doubt if told is None else np.zeros(framing.bins)

    def solve(self, rows: list[Array]) -> Array:
        """The path of the newest rows, back to where it last changed."""
        taps = self._config.taps
        kept = len(rows)
        while kept and self._suffices(total := unpack(np.sum(rows[:kept], axis=0), taps)):
            density = self._noise_in(total)
            response = self._solve(total, density)
            if not np.isfinite(response).all():
                break
            stretches = [self._compensated(unpack(row, taps), density) for row in rows[:kept]]
            solved, kept = kept, stretches_to_keep(stretches, response, self._weights)
            if kept == solved:
                return response
        return self._weights

    def _compensated(self, sums: Sums, density: Array) -> Sums:
        """The sums with the noise taken out of r."""
        noise = self._framing.lags(sums.weight * density, self._config.taps)
        return sums._replace(r=sums.r - np.concatenate([noise[:0:-1], noise]))

    def _suffices(self, sums: Sums) -> bool:
        taps = self._config.taps
        return bool(sums.r[taps - 1] > TINY and sums.energy.any() and sums.weight.max() > taps)

    def _solve(self, sums: Sums, density: Array) -> Array:
        taps, weights = self._config.taps, self._weights
        equations = Equations(self._compensated(sums, density), weights, self._framing)
        gain = energy(weights) + 0.01 * sums.energy.mean() / sums.r[taps - 1]
        # The kernel's residual overstates the noise in bands that it has yet to learn.
        power = np.maximum(equations.signal, 0) + equations.resolved(sums.weight * density)
        power += 1e-6 * power.mean()  # what the weighting spreads into empty bands
        variance = np.minimum(
            equations.resolved(sums.variance),
            power * equations.resolved(self._noise.least_residual(density)),
        )
        doubt = equations.resolved(sums.weight * self._doubt)
        # The noise that was in r is known only on average, and that scatters the eigenvalues.
        scatter = taps * equations.resolved(sums.weight * np.square(density))
        return equations.solve(np.sqrt(taps * variance / gain + scatter + np.square(doubt)))

    def _noise_in(self, sums: Sums) -> Array:
        """The reference's noise spectrum.

        Where pauses prove nothing, a known σ_v² does (Frisch's scheme): the right white noise is
        the one whose response explains all the rest of the observed signal, c·h = Σd² − Σv².
        """
        told = self._config.observed_noise_var
        if told is None or self._config.reference_noise_var is not None:
            return self._density
        if not self._noise.unproven():
            return self._density
        explicable = np.trapezoid(sums.energy - told * sums.weight) / (len(sums.energy) - 1)
        low, high = 0.0, self._noise.weakest_band()
        for _ in range(self._BISECTIONS):
            middle = (low + high) / 2
            explained = dot(sums.c, self._solve(sums, np.maximum(self._density, middle)))
            low, high = (middle, high) if explained < explicable else (low, middle)
        return np.maximum(self._density, low)
