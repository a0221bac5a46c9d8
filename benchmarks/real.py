"""Real rooms and real devices, with no settings. No true path is known for any of them.

python -m benchmarks.real [--only NAME]
"""

import argparse
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from scipy import fft

from bcsm_rt import Measurement, StreamProcessor, measure, process_files

from . import recordings, speex
from .recordings import RATE
from .scenes import error_db
from .tables import Targets, table
from .trials import down_db, through

Canceller = Callable[[np.ndarray, np.ndarray], np.ndarray]
ECHO_PAIRS = ("echo1", "echo2", "echo3", "echo4", "echo5", "echo6_drift", "music")
_LEARNING_SECONDS = 7


def _measured(reference: np.ndarray, observed: np.ndarray, rate: int) -> Measurement:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return measure(reference, observed, rate)


def swept_room() -> tuple[Measurement, float]:
    """The measurement, and its NMSD from the second of plain FFT division that holds the path."""
    reference, observed, rate = recordings.room("sweep")
    size = fft.next_fast_len(len(reference) + len(observed), real=True)
    divided = fft.irfft(fft.rfft(observed, size) / fft.rfft(reference, size), size)
    found = _measured(reference, observed, rate)
    # The loudspeaker's harmonics come out ahead of the path, and are no part of it.
    start = max(int(np.abs(divided[: len(observed)]).argmax()) - rate // 100, 0)
    truth = divided[start : start + rate]
    return found, float(error_db(found.impulse_response, truth, rate)[0])


def noisy_room() -> tuple[Measurement, float]:
    """The measurement of the first seconds, and what it removes from the rest, in dB."""
    reference, observed, rate = recordings.room("noise_quiet")
    cut = _LEARNING_SECONDS * rate
    found = _measured(reference[:cut], observed[:cut], rate)
    echo = through(reference, np.pad(found.impulse_response, (max(found.delay, 0), 0)))
    return found, down_db(observed[cut:], (observed - echo)[cut:])


def rooms(targets: Targets) -> None:
    (sweep, error), (start, removed) = swept_room(), noisy_room()
    found = {
        "sweep": sweep,
        f"noise_quiet, first {_LEARNING_SECONDS} s": start,
        "noise_quiet": _measured(*recordings.room("noise_quiet")),
        "no_echo": _measured(*recordings.pairs()["no_echo"], RATE),
    }
    codes = {name: [finding.code for finding in m.findings] for name, m in found.items()}
    rows = (
        [
            name,
            m.delay,
            len(m.impulse_response),
            m.drift_ppm,
            m.estimated_nmsd_db,
            "{:,.0f} to {:,.0f}".format(*m.valid_band_hz) if m.valid_band_hz else None,
            ", ".join(codes[name]),
        ]
        for name, m in found.items()
    )
    header = ("Recording", "Delay", "Taps", "Drift, ppm", "Estimated NMSD, dB", "Valid, Hz")
    table("Real rooms", (*header, "Findings"), rows)
    targets.at_most("The sweep, from FFT division", error, -40, " dB")
    targets.at_least("Removed from unseen noise", removed, 26, " dB")
    targets.at_least("`no_path` for no_echo", codes.pop("no_echo").count("no_path"), 1, "")
    targets.at_most("Findings in the sound rooms", sum(map(len, codes.values())), 0, "")


def stream_residual(reference: np.ndarray, observed: np.ndarray) -> np.ndarray:
    return StreamProcessor(samplerate=RATE).process(reference, observed)[1]


def file_residual(reference: np.ndarray, observed: np.ndarray) -> np.ndarray:
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        pair, residual = Path(name) / "pair.wav", Path(name) / "residual.wav"
        soundfile.write(pair, np.stack([reference, observed], axis=1), RATE, "FLOAT")
        process_files(pair, residual=residual, taps="auto")
        return soundfile.read(residual)[0]


def speex_residual(reference: np.ndarray, observed: np.ndarray) -> np.ndarray:
    residual = speex.cancel(speex.pcm(reference), speex.pcm(observed), 4096, RATE)
    return residual[: len(observed)] / 32768


class Cancelled(NamedTuple):
    removed_db: float
    """The echo over what is left besides the talker, in the second half."""
    louder_db: float
    """The most by which a second of the residual is louder than that of the observed signal."""


def louder_db(observed: np.ndarray, residual: np.ndarray) -> float:
    seconds = (slice(at, at + RATE) for at in range(0, len(observed) - RATE + 1, RATE))
    return max(down_db(residual[second], observed[second]) for second in seconds)


def beside_a_talker(
    cancel: Canceller, reference: np.ndarray, echo: np.ndarray, voice: np.ndarray
) -> Cancelled:
    """The voice is added to the second half, at that half's level."""
    half, added = len(echo) // 2, np.zeros(len(echo))
    added[half:] = np.resize(voice, len(echo) - half)
    added *= echo[half:].std() / added[half:].std()
    residual = cancel(reference, echo + added)
    return Cancelled(
        down_db(echo[half:], (residual - added)[half:]), louder_db(echo + added, residual)
    )


def pairs(targets: Targets) -> None:
    ours = {"Stream": stream_residual, "Files": file_residual}
    cancellers = ours | ({"SpeexDSP": speex_residual} if speex.available() else {})
    recorded, voice = recordings.pairs(), recordings.speech()
    removed, louder = np.array(
        [
            [beside_a_talker(cancel, *recorded[name], voice) for cancel in cancellers.values()]
            for name in ECHO_PAIRS
        ]
    ).transpose(2, 0, 1)
    rows = zip((*ECHO_PAIRS, "mean"), (*removed, removed.mean(axis=0)), strict=True)
    table("Echo removed beside a talker, in dB", ("Pair", *cancellers), ([n, *r] for n, r in rows))

    loudest = dict(zip(ECHO_PAIRS, louder[:, : len(ours)].tolist(), strict=True))
    for name, (reference, observed) in recorded.items():
        if name not in loudest:
            loudest[name] = [louder_db(observed, c(reference, observed)) for c in ours.values()]
    rows = ([name, *row] for name, row in loudest.items())
    table("The residual over the observed signal, worst second, in dB", ("Pair", *ours), rows)

    for at, name in enumerate(ours):
        targets.at_least(f"{name}: echo removed, mean", removed[:, at].mean(), 10.5, " dB")
        targets.at_least(f"{name}: echo removed, worst pair", removed[:, at].min(), 0, " dB")
        worst = max(row[at] for row in loudest.values())
        targets.at_most(f"{name}: any second, louder than it went in", worst, 1, " dB")
    if not speex.available():
        targets.unmeasured("Beside SpeexDSP", "libspeexdsp is not installed")


SECTIONS = {section.__name__: section for section in (rooms, pairs)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=SECTIONS, nargs="+", default=list(SECTIONS))
    arguments, targets = parser.parse_args(), Targets()
    recordings.require()
    for name in arguments.only:
        SECTIONS[name](targets)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
