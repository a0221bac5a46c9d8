"""Real rooms and real devices, with no settings. No true path is known for any of them.

python -m benchmarks.real [--only NAME]
"""

import argparse
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from scipy import fft

from bcsm_rt import Measurement, StreamProcessor, measure, process_files

from . import recordings, speex
from .recordings import RATE
from .scenes import BAND_HZ, end_click_db, error_db, quotient
from .tables import Targets, table
from .trials import down_db, through

Canceller = Callable[[np.ndarray, np.ndarray], np.ndarray]
ECHO_PAIRS = ("echo1", "echo2", "echo3", "echo4", "echo5", "echo6_drift", "music")
_LEARNING_SECONDS = 7


def _measured(reference: np.ndarray, observed: np.ndarray, rate: int) -> Measurement:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return measure(reference, observed, rate)


def from_division(
    found: Measurement, pair: recordings.Pair, band_hz: tuple[float, float] = BAND_HZ
) -> float:
    """The NMSD from the second of plain FFT division that starts just before its peak."""
    reference, observed, rate = pair
    plain = quotient(reference, observed)
    # The loudspeaker's harmonics come out ahead of the path, and are no part of it.
    plain = np.roll(plain, rate // 100 - int(np.abs(plain[: len(observed)]).argmax()))
    return float(error_db(found.impulse_response, plain[:rate], rate, band_hz)[0])


def swept_room() -> tuple[Measurement, float]:
    found = _measured(*recordings.room("sweep"))
    return found, from_division(found, recordings.room("sweep"))


def blow_from_division(found: Measurement, pair: recordings.Pair) -> float:
    """The same for a path that rings to the take's end, in a third around its strongest mode."""
    reference, observed, rate = pair
    plain = quotient(reference - np.median(reference), observed)[: len(observed)]
    mode = np.abs(fft.rfft(plain)).argmax() * rate / len(plain)
    return float(error_db(found.impulse_response, plain, rate, (mode / 1.12, mode * 1.12))[0])


def ahead_percent(found: Measurement) -> float:
    """Of the response's energy, before lag 0."""
    energy = np.square(found.impulse_response)
    return float(100 * energy[: max(-found.delay, 0)].sum() / energy.sum())


def noisy_room() -> tuple[Measurement, float]:
    """The measurement of the first seconds, and what it removes from the rest, in dB."""
    reference, observed, rate = recordings.room("noise_quiet")
    cut = _LEARNING_SECONDS * rate
    found = _measured(reference[:cut], observed[:cut], rate)
    echo = through(reference, np.pad(found.impulse_response, (max(found.delay, 0), 0)))
    return found, down_db(observed[cut:], (observed - echo)[cut:])


class Judged(NamedTuple):
    """A recording's measurement, the findings that it should have, and a check of its own."""

    found: Measurement
    findings: tuple[str, ...] = ()
    check: str = ""
    value: float | None = None
    at_least: float = -np.inf
    at_most: float = np.inf


def judged() -> Iterator[tuple[str, Judged]]:
    pairs = recordings.every_pair()
    found, error = swept_room()
    yield "sweep", Judged(found, (), "From division, dB", error, at_most=-40)
    found, removed = noisy_room()
    yield "noise_quiet, 7 s", Judged(found, (), "Removed from the rest, dB", removed, at_least=26)
    yield "noise_quiet", Judged(_measured(*pairs["noise_quiet"]()))
    for name in ("rig_inside", "rig_outside"):
        found = _measured(*(pair := pairs[name]()))
        error = from_division(found, pair, found.valid_band_hz or BAND_HZ)
        yield name, Judged(found, (), "From division, dB", error, at_most=-25)
    reference, observed, rate = pairs["in_turn"]()
    for name, played in (
        ("in_turn", reference),
        ("in_turn, one sweep", reference[: len(reference) // 2, 0]),
    ):
        found = _measured(played, observed, rate)
        top = found.valid_band_hz[1] / 1000 if found.valid_band_hz else 0
        yield name, Judged(found, (), "Valid to, kHz", top, at_least=15)
    found = _measured(*(pair := pairs["hammer"]()))
    yield (
        "hammer",
        Judged(found, (), "From division, dB", blow_from_division(found, pair), at_most=-15),
    )
    for name in ("waltz", "aligned"):
        found = _measured(*pairs[name]())
        yield (
            name,
            Judged(found, (), "End click, dB", end_click_db(found.impulse_response), at_most=-30),
        )
    found = _measured(*pairs["ears"]())
    yield "ears", Judged(found, (), "Ahead of lag 0, %", ahead_percent(found), at_least=20)
    yield "slips", Judged(_measured(*pairs["slips"]()), ("dropout",))
    found = _measured(*pairs["pedal"]())
    length = 1000 * len(found.impulse_response) / found.samplerate
    yield "pedal", Judged(found, ("distorted",), "Length, ms", length, at_most=100)
    yield "no_echo", Judged(_measured(*pairs["no_echo"]()), ("no_path",))


def rooms(targets: Targets) -> None:
    rows, wrong = [], 0
    for name, (found, wanted, check, value, at_least, at_most) in judged():
        codes = [finding.code for finding in found.findings]
        wrong += not set(wanted) <= set(codes) if wanted else bool(codes)
        band = "{:,.0f} to {:,.0f}".format(*found.valid_band_hz) if found.valid_band_hz else ""
        figures = len(found.impulse_response), found.estimated_nmsd_db or "", band
        rows.append([name, *figures, ", ".join(codes), check, "" if value is None else value])
        if at_least > -np.inf:
            targets.at_least(f"{name}: {check}", value, at_least, "")
        if at_most < np.inf:
            targets.at_most(f"{name}: {check}", value, at_most, "")
    header = "Recording", "Taps", "Stated NMSD, dB", "Valid, Hz", "Findings", "Check", "Result"
    table("Real recordings", header, rows)
    targets.at_most("Recordings with a false finding, or without a true one", wrong, 0, "")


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
