"""A speech-like source: phrases of voiced and unvoiced sounds, with pauses between them."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import lfilter
from scipy.signal.windows import tukey

Samples = NDArray[np.float64]

SPEECH_RMS = 0.05

# The first three formants in Hz, roughly those of heed, hid, head, had, hod, hawed, who'd, hud.
_VOWELS = np.array(
    [
        [280, 2250, 2950],
        [400, 1950, 2550],
        [540, 1800, 2500],
        [680, 1700, 2450],
        [720, 1100, 2500],
        [570, 850, 2450],
        [310, 900, 2250],
        [630, 1200, 2400],
    ]
)
_UPPER_FORMANTS = (3500, 4500, 5500, 6500, 7500)
_BANDWIDTHS = (80, 110, 160, 250, 350, 500, 700, 900)


def speech_like(frames: int, rng: Generator, samplerate: int = 16_000) -> Samples:
    """Babble with the spectrum, rhythm and silent pauses of speech, at an RMS of SPEECH_RMS."""
    phrases = [np.zeros(round(0.1 * samplerate))]
    length = len(phrases[0])
    while length < max(frames, samplerate):
        phrases.append(_phrase(rng, samplerate))
        length += len(phrases[-1])
    # The level is set over a second at least, since a shorter stretch may be all pause.
    speech = np.concatenate(phrases)[: max(frames, samplerate)]
    return _at_rms(speech, SPEECH_RMS)[:frames]


def _phrase(rng: Generator, rate: int) -> Samples:
    """A few syllables on a falling pitch, then a breath."""
    sounds = []
    top_pitch = rng.uniform(110, 230)
    for pitch in np.linspace(top_pitch, 0.75 * top_pitch, rng.integers(4, 9)):
        consonant = rng.choice(["fricative", "plosive", "none"], p=[0.4, 0.35, 0.25])
        if consonant == "fricative":
            sounds.append(_hiss(rng.uniform(0.06, 0.13), rng, rate))
        elif consonant == "plosive":
            sounds += [_silence(rng.uniform(0.04, 0.08), rate), _hiss(0.025, rng, rate)]
        sounds.append(rng.uniform(0.4, 1.2) * _vowel(pitch, rng, rate))
    return np.concatenate([*sounds, _silence(rng.uniform(0.2, 0.5), rate)])


def _vowel(pitch: float, rng: Generator, rate: int) -> Samples:
    """Glottal pulses and a little breath, through a mouth that glides between two vowels."""
    frames = round(rng.uniform(0.1, 0.26) * rate)
    contour = pitch * np.linspace(rng.uniform(0.9, 1.1), rng.uniform(0.9, 1.1), frames)
    pulses = np.diff(np.floor(np.cumsum(contour) / rate), prepend=-1.0)
    excitation = _at_rms(pulses, 1.0) + 0.15 * rng.standard_normal(frames)
    # The glottis tilts the spectrum down, and the lips radiate nothing at DC.
    tilt, rumble = np.exp(-2 * np.pi * np.array([250, 70]) / rate)
    voice = lfilter([1, -1], np.poly([tilt, rumble]), excitation)

    first, last = (_mouth(voice, vowel, rate) for vowel in rng.choice(_VOWELS, 2))
    glide = np.linspace(0, 1, frames)
    return _at_rms(((1 - glide) * first + glide * last) * tukey(frames, 0.5), 1.0)


def _mouth(voice: Samples, vowel: Samples, rate: int) -> Samples:
    for centre, bandwidth in zip([*vowel, *_UPPER_FORMANTS], _BANDWIDTHS, strict=True):
        if centre < 0.48 * rate:
            voice = _resonate(voice, centre, bandwidth, rate)
    return _at_rms(voice, 1.0)


def _hiss(seconds: float, rng: Generator, rate: int) -> Samples:
    frames = round(seconds * rate)
    centre = min(rng.uniform(2500, 7000), 0.44 * rate)
    noise = _resonate(np.diff(rng.standard_normal(frames + 1)), centre, 0.35 * centre, rate)
    return _at_rms(noise * tukey(frames, 0.6), rng.uniform(0.08, 0.3))


def _resonate(signal: Samples, centre: float, bandwidth: float, rate: int) -> Samples:
    radius = np.exp(-np.pi * bandwidth / rate)
    feedback = [1, -2 * radius * np.cos(2 * np.pi * centre / rate), radius**2]
    return np.asarray(lfilter([1], feedback, signal))


def _silence(seconds: float, rate: int) -> Samples:
    return np.zeros(round(seconds * rate))


def _at_rms(signal: Samples, rms: float) -> Samples:
    return signal * (rms / float(np.sqrt(np.mean(signal**2))))
