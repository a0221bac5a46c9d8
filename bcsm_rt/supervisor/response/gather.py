"""One block of audio into its sums, and into the cells that show its noise, timing and gain."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _scans
from .. import fft
from ..arrays import TINY, Array, Floats, inner, window_means
from ..framing import Framing, centred
from ..noise.background import Background
from ..noise.cells import Cells, Tally, narrowed
from .disturbance import undisturbed
from .modes import applied
from .pieces import Pieces
from .sums import Ending, Guide, Sums

# Frames with up to this many times the usual residual all count alike, as in plain least squares.
_CALM = 3.0
_CLEAR = 5.0
_LEAST_WEIGHT = 1e-4


class Block(NamedTuple):
    sums: Sums
    ending: Ending | None
    background: Background
    cells: Cells
    groups: Tally
    """Of the frames that are not digital silence."""
    calm: Array
    """By frame, its weight: 0 in digital silence, and low where something disturbs."""
    whole: NDArray[np.bool_]
    """By frame, whether all its echo was observed."""
    power_gain: Array


def gather(
    references: Floats,
    observed: Floats,
    present: NDArray[np.bool_] | None,
    frames: int,
    taps: int,
    guide: Guide | None,
    noise: Array,
    background: Background,
    framing: Framing,
) -> Block:
    """The block of `frames` that starts with `observed`. The references start taps − 1 earlier.

    Both run taps − 1 past the last frame, or else they end together where the stream does.

    Where the observed signal is not `present`, the guide's echo stands in for it. The residual of
    the rest is scaled up to match, so that a solution is still a whole step from the guide.
    """
    reach, used, heard = taps - 1, (frames + 1) * framing.stride, len(observed)
    pieces = Pieces(used, reach, framing)
    sounding = np.asarray(_by_stride(references[:, reach:], frames + 1, framing).any(axis=(0, 2)))
    audible = sounding[:-1] | sounding[1:]
    # Each frame of the reference answers for the residual of the `taps` that follow it.
    first, span = np.arange(frames), 2 + taps // framing.stride
    share = np.ones(frames)
    if present is not None:
        share = window_means(present, first * framing.stride, (first + 2) * framing.stride + reach)
        audible &= share > 0
        observed = np.where(present, observed, observed[present].mean())
    x, x_peak = centred(references)
    (d,), d_peak = centred(observed[None])
    spectra = pieces.forward(x)

    # The residual's unit is such that neither signal nor path can overflow float32.
    path, e_peak = np.zeros_like(spectra[:, :1]), d_peak
    if guide is not None:
        e_peak = max(d_peak, x_peak * float(np.abs(guide.weights).max()))
        path = fft.rfft(
            (guide.weights * (x_peak / e_peak)).astype(np.float32)[:, None], pieces.size
        )
    echo, magnitude = applied(path[None], spectra)[0], np.abs(path)
    e = np.zeros((1, reach + heard), np.float32)
    own = np.multiply(d, np.float32(d_peak / e_peak), out=e[0, reach:])
    if guide is not None:
        own -= pieces.joined(echo)[:heard]
        own -= own.mean() if present is None else own[present].mean()
    if present is not None:
        own *= present * np.float32((share.sum() + TINY) / (inner(share, share) + TINY))
    residual = pieces.forward(e)[0]
    carried = own[None].repeat(len(x), axis=0)
    if guide is not None:
        phases, carried = (
            (path + 1e-20).conj() / (magnitude + 1e-20),
            np.empty((len(x), used), np.float32),
        )
        for row, phase in zip(carried, phases, strict=True):
            row[:] = pieces.joined(phase * residual)[:used]
    magnitude = magnitude[:, 0]
    units = x_peak / framing.stride**0.5, e_peak / framing.stride**0.5
    played = framing.analyse(x[:, reach:], frames)
    cells = Cells(played, framing.analyse(carried, frames), framing.coarse(magnitude), *units)
    power_gain = framing.coarse(np.square(magnitude)) * (e_peak / x_peak) ** 2

    calm, quieted = audible * share, np.ones(1)
    groups = cells.tally(calm)
    before, background = background, background.with_groups(groups)
    if guide is not None:
        if quiet := undisturbed(own, groups, guide, background.floor, units[1], framing):
            own[:], quieted = quiet
            background = before.with_groups(groups._replace(residual=groups.residual * quieted))
            residual = pieces.forward(e)[0]
        strides = _by_stride(own[None], -(-heard // framing.stride), framing)[0]
        levels = np.einsum("ts,ts->t", strides, strides) * np.float64(units[1] ** 2)
        levels = window_means(levels, first, first + span)
        background = background.with_levels(levels[audible])
        misfit = _scans.by_frame(played, guide.variance * (units[0] ** 2 / framing.bins))
        allowed = _CALM * (background.usual + window_means(misfit, first - span, first + span))
        calm *= np.clip(allowed / (levels + TINY), _LEAST_WEIGHT, 1)

    knee = None
    if noise.any():
        # A cell is as much noise as signal where the observed signal around it has this power.
        likely = power_gain if guide is None else guide.likely_power
        knee = noise * likely + _CLEAR * background.floor
    z, by_bin = _instrument(x[:, reach : reach + used], cells, calm, knee, framing)
    weight, energy, variance, exposure = by_bin * framing.stride
    # In a band that the guide did not know, the residual was mostly echo and says nothing of noise.
    variance *= 0 if guide is None else quieted * (guide.ignorant < 0.3)

    padded = np.zeros((len(z), reach + used + reach), np.float32)
    padded[:, reach : reach + used] = z
    instrument = pieces.forward(padded, own_part=True)
    r, c = np.empty((len(z), len(z), 2 * taps - 1)), np.empty((len(z), taps))
    for i, row in enumerate(instrument):
        for j, spectrum in enumerate(spectra):
            lags = pieces.correlation(row, spectrum)
            r[i, j, :reach], r[i, j, reach:] = lags[pieces.size - reach :], lags[:taps]
        # Past the stream's end this holds the guide's own echo, which `Ending` makes up for.
        c[i] = pieces.correlation(row, echo + residual)[:taps]
    r *= x_peak * x_peak
    c *= x_peak * e_peak

    ending = None
    if heard < used + reach and reach:
        last = slice(heard, heard + reach)
        ending = Ending(padded[:, last] * np.float64(x_peak), x[:, last] * np.float64(x_peak))
    d = d[: frames * framing.stride]
    observed_energy = inner(d, d) * d_peak**2 * float(calm.mean())
    if present is not None:
        observed_energy /= max(float(present[: len(d)].mean()), 1 / len(d))
    counted = round(inner(audible, share)) * framing.stride
    sums = Sums(r, c, weight, energy, variance, exposure, observed_energy, counted)
    return Block(sums, ending, background, cells, groups, calm, share == 1, power_gain)


def _by_stride(signals: NDArray[Any], count: int, framing: Framing) -> NDArray[Any]:
    strides = np.zeros((len(signals), count * framing.stride), signals.dtype)
    strides[:, : signals.shape[1]] = signals[:, : strides.shape[1]]
    return strides.reshape(len(signals), count, -1)


def _instrument(
    x: Floats, cells: Cells, calm: Array, knee: Array | None, framing: Framing
) -> tuple[Floats, Array]:
    """The reference with each cell weighted by its calm, and by its share of signal.

    With it come, by bin, Σg, Σg|X|², Σg²|X|²|B|² and Σg²|X|².
    """
    share = None
    envelope = framing.overlapped(
        calm.astype(np.float32)[None, :, None] * np.square(framing.window)
    )
    envelope[:, x.shape[1] :] = 0
    if knee is not None:
        around = cells.observed_around
        share = around / (around + narrowed(knee / cells.residual_unit**2)[:, None])
        z = framing.synthesise(cells.reference * (share * calm.astype(np.float32)[:, None]))
    else:
        z = envelope.repeat(len(x), axis=0)
        z[:, : x.shape[1]] *= x
    z[:, x.shape[1] :] = 0
    # An instrument that sums to zero is blind to DC offsets.
    z -= envelope * (z.sum(axis=1, keepdims=True) / (envelope.sum() + np.float32(1e-30)))
    xx, bb = cells.reference_unit**2, cells.residual_unit**2
    sums = _scans.weigh(cells.reference, cells.residual, calm, share)
    return z, sums * np.reshape([1, xx, xx * bb, xx], (4, 1, 1))
