"""The `live` command on a real PortAudio stream, in rooms that JACK clients simulate.

python -m benchmarks.live_room [--only drift|stereo|window]...

It exits with 0 only if every target is met. The runs take two minutes, in real time.
"""

import argparse
import json
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile

from tests.jack_server import JackServer, running_jack
from tests.views.display import running_display

from . import jack_rooms, scenes, sounds
from .jack_rooms import PATHS, PERIOD, PPM, RATE
from .tables import Targets, table

Row = tuple[object, ...]


@contextmanager
def _room(name: str) -> Iterator[JackServer]:
    with (
        tempfile.TemporaryDirectory() as folder,
        running_jack(Path(folder), RATE, PERIOD, devices=()) as server,
        server.started("-m", jack_rooms.__name__, name) as client,
    ):
        if client.stdout.readline() != "ready\n":
            sys.exit(client.stderr.read())
        yield server
        client.communicate()


def _live(server: JackServer, device: str, *flags: object) -> tuple[dict, np.ndarray]:
    """The command's summary, and its impulse response."""
    response = server.folder / "response.npy"
    command = ("-m", "bcsm_rt", "live", "--device", device, "--ir", response, "--json", *flags)
    with server.started(*command) as program:
        summary, errors = program.communicate(timeout=300)
    if program.returncode:
        sys.exit(errors)
    return json.loads(summary), np.load(response)


def _row(name: str, summary: dict, errors: np.ndarray) -> Row:
    drift = summary["drift_ppm"]
    return (
        name,
        f"{summary['taps']:,}",
        ", ".join(f"{error:.1f}" for error in errors).replace("-", "−"),
        "none" if drift is None else f"{drift:z.2f}",
        summary["dropped_frames"],
        ", ".join(summary["findings"]) or "none",
    )


def drift(targets: Targets) -> Row:
    name = f"30 s of pink noise, {jack_rooms.LATE_SECONDS} s late, {PPM} ppm"
    with _room("far") as server:
        noise = server.folder / "pink.wav"
        soundfile.write(noise, sounds.pink(30 * RATE, RATE, np.random.default_rng(0)), RATE)
        summary, response = _live(server, "far", "--play", noise)
    errors = scenes.error_db(response, PATHS[:, 0], RATE)
    targets.at_most(f"Error on {name}", errors[0], -30, " dB")
    return _row(name, summary, errors)


def stereo(targets: Targets) -> Row:
    with _room("stage") as server:
        summary, response = _live(server, "stage", "--stereo", "--play", "noise", "--duration", 20)
    errors = scenes.error_db(response, PATHS, RATE)
    for side, error in zip(("left", "right"), errors, strict=True):
        targets.at_most(f"Error of the {side} path, on 20 s of stereo noise", error, -40, " dB")
    return _row("20 s of stereo noise", summary, errors)


def window(targets: Targets) -> Row:
    with running_display() as display, _room("near") as server:
        server.environment |= display
        flags = ("--window", "--play", "noise", "--taps", 48_000, "--duration", 60)
        summary, response = _live(server, "near", *flags)
    missing = 60 * RATE - summary["frames"] + summary["dropped_frames"]
    targets.at_most("Frames dropped in a minute with a window, 48,000 taps", missing, 0, "")
    return _row("A minute with a window", summary, scenes.error_db(response, PATHS[:, 0], RATE))


RUNS = {"drift": (drift, ["jackd"]), "stereo": (stereo, ["jackd"])}
RUNS["window"] = window, ["jackd", "Xvfb", "xdotool"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", action="append", choices=RUNS, help="may be given again")
    targets, rows = Targets(), []
    for name in parser.parse_args().only or RUNS:
        run, programs = RUNS[name]
        if absent := [program for program in programs if not shutil.which(program)]:
            targets.unmeasured(name, f"needs {' and '.join(absent)}")
        else:
            rows.append(run(targets))
    header = ("Run", "Taps", "Error, dB", "Drift, ppm", "Dropped frames", "Findings")
    table(f"`bcsm-rt live` at {RATE:,} Hz", header, rows)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
