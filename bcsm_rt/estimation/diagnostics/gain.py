"""Does the path's gain move, as under automatic gain control?

`delay/timing.py` gives a gain error for each group of segments. The gain moves if those scatter by
about 1 dB. One sweep's response absorbs a moving gain, but the recorder's noise then falls as the
echo rises, which is the second sign. Tested in tests/estimation/diagnostics/test_findings.py.
"""

from typing import NamedTuple

import numpy as np

from ..delay.timing import TimingAndGain
from ..dsp.arrays import TINY, Array
from ..dsp.spectrograms import GroupSpectra

_KEPT_GROUPS = 256  # over a minute
_LEAST_GROUPS = 12, 10  # for each sign: about 4 s, or its quantiles mean little
_WANDER = 0.11  # a gain error of about 1 dB, less than which does little harm
_SURE_SIGMAS = 3  # a group counts if that is this many of its standard errors
_MUTED = -0.75  # a gain error under this is a mute, not a moving gain
_WANDER_QUANTILES = 0.7, 0.9  # of the groups: where the wander is tested, and where it is reported
_PUMPING_DB = 1.0  # by which the echo must vary, and the noise fall as it rises
_SILENT_DB = -1000  # digital silence, which has no noise


class GainHistory(NamedTuple):
    """Arrays with an element for each of the latest groups."""

    gain_error: Array  # 0 unless it is sure
    is_sure: Array  # 1 or 0
    echo_db: Array
    noise_db: Array  # the lower quartile over frequency of the residual
    frame: Array  # the middle of the group

    @classmethod
    def empty(cls) -> "GainHistory":
        return cls(*np.zeros((len(cls._fields), 0)))

    @classmethod
    def of(
        cls, found: TimingAndGain, groups: GroupSpectra, magnitude: Array, frames: Array
    ) -> "GainHistory":
        error, count = found.gain_standard_error, groups.weight + TINY
        is_sure = (error > 0) & (error < _WANDER / _SURE_SIGMAS)
        echo = np.einsum("grk,rk->g", groups.xx / count, np.square(magnitude))
        residual = np.sort((groups.bb / count)[:, 0, 2::4])  # nearer bins overlap
        levels = 10 * np.log10(np.array([echo, residual[:, residual.shape[1] // 4]]) + TINY)
        return cls(*np.vstack([np.where(is_sure, found.gain_error, 0), is_sure, levels, frames]))

    def followed_by(self, later: "GainHistory", after: float) -> "GainHistory":
        """With those of the later groups that lie this many frames after its last."""
        is_new = later.frame > self.frame.max(initial=-np.inf) + after
        return GainHistory(*np.hstack([self, np.array(later)[:, is_new]])[:, -_KEPT_GROUPS:])

    def scaled(self, gain: float) -> "GainHistory":
        """As errors of weights this many times as strong."""
        return self._replace(gain_error=(1 + self.gain_error) / gain - 1)

    def swing_db(self) -> float | None:
        """By about how much the gain moves; None if it does not."""
        heard = GainHistory(*np.array(self)[:, self.noise_db > _SILENT_DB])
        errors = heard.gain_error[(heard.is_sure > 0) & (heard.gain_error > _MUTED)]
        if len(errors) >= _LEAST_GROUPS[0]:
            usual, large = np.quantile(np.abs(errors - np.median(errors)), _WANDER_QUANTILES)
            if usual > _WANDER:
                return float(20 * np.log10(1 + large))
        if len(heard.frame) < _LEAST_GROUPS[1]:
            return None
        echo, noise = np.sort(heard.echo_db), heard.noise_db[heard.echo_db.argsort()]
        if np.median(echo) - echo[len(echo) // 10] < _PUMPING_DB:
            return None
        # The quietest fifth against the louder half. Their middle halves must not overlap.
        quiet, loud = noise[: max(len(noise) // 5, 3)], noise[len(noise) // 2 :]
        pumps = np.quantile(quiet, 0.25) > np.quantile(loud, 0.75) + _PUMPING_DB
        return float(np.median(quiet) - np.median(loud)) if pumps else None
