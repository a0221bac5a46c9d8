"""DC offsets, taken out of whole signals. Left in, they would be a step at each end."""

import numpy as np

from .arrays import Floats, extent

_PROBED, _MEDIAN_OF = 61, 30_000  # only every so many samples are looked at, and so many sorted
_LEAST_OFFSET = 0.05  # of the signal's level; less is as likely chance, and does little harm


def without_offsets(signals: Floats) -> Floats:
    """Each row less its median, which a blow does not move. Padding at its ends stays silent.

    They are copied only if there is an offset.
    """
    centred = signals
    for at, row in enumerate(signals):
        if not len(sounding := np.flatnonzero(row[::_PROBED])):
            continue
        start, stop = max(sounding[0] - 1, 0) * _PROBED, (sounding[-1] + 1) * _PROBED
        some = row[start : stop : (stop - start) // _MEDIAN_OF + 1].astype(np.float64)
        if abs(offset := np.median(some)) > _LEAST_OFFSET * some.std():
            sound = extent(row[start:stop] != 0)
            centred = signals.copy() if centred is signals else centred
            centred[at, start + sound.start : start + sound.stop] -= np.float32(offset)
    return centred
