"""Ordinary set-ups with a known path, exact least squares on them, and the error of a response."""

from dataclasses import dataclass

import numpy as np
import soxr
from numpy.random import Generator
from scipy import fft, optimize, signal

from . import sounds

BAND_HZ = (100, 8_000)


@dataclass(frozen=True)
class Scene:
    """Arrays have a column for each reference."""

    rate: int
    reference: np.ndarray
    observed: np.ndarray
    truth: np.ndarray
    """From the path's onset, on the observed signal's clock."""
    offset: int = 0
    ppm: float = 0.0
    reference_noise_var: float = 0.0
    name: str = ""
    band_hz: tuple[float, float] = BAND_HZ
    """Where both the sound and the path are, so that a response can be judged."""


def on_other_clock(x: np.ndarray, ppm: float) -> np.ndarray:
    return soxr.resample(x, 1e6, 1e6 + ppm, "VHQ") if ppm else x


def record(
    source: np.ndarray,
    truth: np.ndarray,
    rate: int,
    rng: Generator,
    *,
    offset_seconds: float = 0.02,
    ppm: float = 0.0,
    snr_db: float = 30.0,
    reference_snr_db: float = np.inf,
    name: str = "",
) -> Scene:
    """What a microphone on its own clock takes down. With a negative offset it starts late."""
    source, truth = source.reshape(len(source), -1), truth.reshape(len(truth), -1)
    played, offset = on_other_clock(source, ppm), round(offset_seconds * rate)
    echo = signal.oaconvolve(played, truth, axes=0).sum(axis=1)[: len(played)]
    observed = np.pad(echo, (max(offset, 0), 0))[max(-offset, 0) :]
    observed = observed + sounds.level(
        sounds.pink(len(observed), rate, rng), echo.std() / 10 ** (snr_db / 20)
    )
    variance = source.var() / 10 ** (reference_snr_db / 10)
    if variance:
        source = source + np.sqrt(variance) * rng.standard_normal(source.shape)
    return Scene(rate, source, observed, truth, offset, ppm, variance, name)


def draw(
    rng: Generator,
    kind: str,
    *,
    rate: int = 48_000,
    seconds: float = 20.0,
    snr_db: tuple[float, float] = (10, 50),
    references: int = 1,
    reference_snr_db: float = np.inf,
) -> Scene:
    source = sounds.source(kind, seconds, rate, rng, references)
    paths = [np.pad(sounds.path(rate, rng), (90 * side, 0)) for side in range(references)]
    taps = max(map(len, paths))
    truth = np.column_stack([np.pad(path, (0, taps - len(path))) for path in paths])
    offset = rng.choice([rng.uniform(0, 0.3), rng.uniform(0, 55), -rng.uniform(0, 0.1) * seconds])
    ppm = rng.choice([0, rng.uniform(-100, 100), rng.uniform(-500, 500)])
    if kind == "sweep":
        # A sweep that is cut off loses a band. And in a single one, drift is the same as a path
        # whose delay changes with frequency, so no method can find it.
        offset, ppm = abs(offset), ppm if len(source) >= seconds / 2 * rate else 0
    snr = rng.uniform(*snr_db)
    name = f"{kind}, {taps / rate:.2f} s path, {offset:+.2f} s, {ppm:+.1f} ppm, {snr:.0f} dB"
    return record(
        source,
        truth,
        rate,
        rng,
        offset_seconds=offset,
        ppm=ppm,
        snr_db=snr,
        reference_snr_db=reference_snr_db,
        name=name,
    )


def _aligned(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """The references as rows, and the observed signal, with the offset and the drift undone."""
    x = on_other_clock(scene.reference, scene.ppm).T
    d = np.pad(scene.observed, (max(-scene.offset, 0), 0))[max(scene.offset, 0) :]
    return x, d[: x.shape[1]]


def quotient(reference: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Plain FFT division, at every lag. Bands 60 dB under the mean are not divided by."""
    size = fft.next_fast_len(len(reference) + len(observed), real=True)
    x, d = fft.rfft(reference, size), fft.rfft(observed - observed.mean(), size)
    power = np.abs(x) ** 2
    return fft.irfft(d * x.conj() / (power + 1e-6 * power.mean()), size)


def divided(scene: Scene) -> np.ndarray:
    """FFT division of one reference, given the offset, the drift and the length."""
    (x,), d = _aligned(scene)
    return quotient(x, d)[: len(scene.truth)]


def told(scene: Scene, steps: int = 30) -> np.ndarray:
    """Exact least squares, given the offset, the drift and the length, by conjugate gradients on
    the audio itself. Reference noise is then compensated as well as knowing it allows."""
    taps, (x, d) = len(scene.truth), _aligned(scene)
    heard = slice(max(-scene.offset, 0), len(d))
    size, small = (fft.next_fast_len(n, real=True) for n in (len(d) + taps, 2 * taps))
    spectra = fft.rfft(x, size)

    def correlated(y: np.ndarray) -> np.ndarray:
        kept = np.zeros(size)
        kept[heard] = y[heard]
        return fft.irfft(spectra.conj() * fft.rfft(kept), size)[:, :taps]

    lag = np.arange(1 - taps, taps)
    windowed = np.zeros((len(x), len(x), small))
    windowed[..., lag] = fft.irfft(spectra.conj()[:, None] * spectra, size)[..., lag]
    windowed[..., lag] *= 1 - np.abs(lag) / taps
    matrix = fft.rfft(windowed).transpose(2, 0, 1)
    inverse = np.linalg.inv(matrix + 1e-12 * np.abs(matrix).max() * np.eye(len(x)))

    def preconditioned(r: np.ndarray) -> np.ndarray:
        return fft.irfft(np.einsum("fij,jf->if", inverse, fft.rfft(r, small)), small)[:, :taps]

    h, r = np.zeros((len(x), taps)), correlated(d)
    p = preconditioned(r)
    progress = np.sum(r * p)
    for _ in range(steps):
        q = correlated(fft.irfft((spectra * fft.rfft(p, size)).sum(axis=0), size))
        step = progress / np.sum(p * q)
        h, r = h + step * p, r - step * q
        z, before = preconditioned(r), progress
        progress = np.sum(r * z)
        p = z + progress / before * p
    if scene.reference_noise_var:
        power = np.einsum("fii->if", matrix).real / len(d)
        noise = scene.reference_noise_var
        gain = power / np.maximum(power - noise, 3 * noise * np.sqrt(taps / len(d)))
        h = fft.irfft(fft.rfft(h, small) * gain, small)[:, :taps]
    return h.T


def error_db(
    found: np.ndarray, truth: np.ndarray, rate: int, band_hz: tuple[float, float] = BAND_HZ
) -> np.ndarray:
    """For each path, the NMSD within a band after the best shift in time, which they share."""
    found, truth = found.reshape(len(found), -1), truth.reshape(len(truth), -1)
    size = fft.next_fast_len(max(len(found) + len(truth), 4096), real=True)
    hz = fft.rfftfreq(size, 1 / rate)
    inside = (hz >= band_hz[0]) & (hz <= band_hz[1])
    a, b = (fft.rfft(np.float64(h.T), size) * inside for h in (found, truth))
    match = fft.irfft((a * b.conj()).sum(axis=0), 4 * size)
    # A resonance matches nearly as well a period early or late, so peaks are compared between
    # their samples, by a parabola.
    before, after = np.roll(match, 1), np.roll(match, -1)
    peaks = np.flatnonzero((match >= before) & (match >= after))
    rise, curve = (after - before)[peaks], (2 * match - before - after)[peaks]
    near = peaks[(match[peaks] + rise**2 / (8 * curve + 1e-300)).argmax()] / 4
    a, b, turn = a[:, inside], b[:, inside], 2j * np.pi * hz[inside] / rate

    def errors(shift: float) -> np.ndarray:
        missed = np.abs(a * np.exp(turn * (near + shift)) - b) ** 2
        return missed.sum(axis=1) / (np.abs(b) ** 2).sum(axis=1)

    best = optimize.minimize_scalar(
        lambda shift: errors(shift).sum(), bounds=(-0.5, 0.5), options={"xatol": 1e-6}
    )
    return 10 * np.log10(errors(best.x) + 1e-30)


def end_click_db(response: np.ndarray, taps: int = 32) -> float:
    """The largest of so many first and last taps over the largest of the rest."""
    size = np.abs(response)
    ends, rest = max(size[:taps].max(), size[-taps:].max()), size[taps:-taps].max(initial=0)
    return float(20 * np.log10((ends + 1e-30) / (rest + 1e-30)))
