"""`bcsm-rt demo`: our filter beside NLMS, on synthetic speech or a microphone."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING

import click

from . import messages
from .options import window_option

if TYPE_CHECKING:
    from ..metrics import Signal
    from ..simulate.race import Race
    from ..simulate.signals import Samples
    from ..views.terminal.race import RaceView
    from ..views.terminal.screen import Screen

_DEFAULT_SECONDS = 10.0
_JUDGEMENTS_PER_SECOND = 10


@click.command("demo")
@window_option
@click.option("--mic", is_flag=True, help="Send your own voice through the hidden path.")
@click.option("-d", "--device", metavar="NAME", help="The microphone, by number or name.")
@click.option(
    "--duration",
    type=float,
    metavar="S",
    help="Seconds to run.  [default: 10; no end with --mic or --window]",
)
def command(window: bool, mic: bool, device: str | None, duration: float | None) -> None:
    """Watch the filter find a hidden path from a noisy reference, beside NLMS.

    Needs no file or sound card, and plays no sound. Keys: f freezes, r resets, q quits.
    """
    from ..live.meters import InputCheck
    from ..live.microphone import microphone
    from ..live.wiring import seconds
    from ..simulate.race import SAMPLERATE, Race, at_speech_level, endless_speech
    from ..views.terminal.levels import LevelMeter
    from ..views.terminal.race import RaceView
    from ..views.terminal.screen import Screen
    from ..views.window.messages import Setup
    from ..views.window.remote import Window

    if device is not None and not mic:
        raise click.UsageError("--device names a microphone, so it needs --mic")
    if duration is not None:
        seconds("duration", duration)
    elif not (mic or window):
        duration = _DEFAULT_SECONDS

    race = Race()
    meter = LevelMeter("Microphone", SAMPLERATE) if mic else None
    view = RaceView(race, duration, meter)
    with ExitStack() as stack:
        setup = Setup("a hidden path, from a noisy copy of speech", race.path.truth)
        opened = stack.enter_context(Window(setup, messages.warn)) if window else None
        if meter:
            check = InputCheck("the microphone", SAMPLERATE, messages.warn)
            stack.callback(check.close)
            voice = stack.enter_context(microphone(device, SAMPLERATE))
            source = at_speech_level(_watched(voice, meter.add, check.add))
        else:
            source = _in_real_time(endless_speech(), SAMPLERATE)
        screen = stack.enter_context(Screen(view, stderr=False, window=opened))
        _run(race, view, source, screen, duration or math.inf)
    if not screen.has_dashboard:
        click.echo(view.verdict())


def _run(
    race: "Race", view: "RaceView", source: Iterable["Samples"], screen: "Screen", duration: float
) -> None:
    judged = 0
    for block in source:
        view.add(*race.feed(block))
        last = not screen.obey_keys(race) or race.seconds >= duration
        if (due := int(race.seconds * _JUDGEMENTS_PER_SECOND)) > judged or last:
            judged = due
            race.judge()
            screen.show(race.seconds, last)
        if last:
            return


def _in_real_time(blocks: Iterable["Samples"], samplerate: int) -> Iterator["Samples"]:
    due = time.monotonic()
    for block in blocks:
        due += len(block) / samplerate
        time.sleep(max(due - time.monotonic(), 0))
        yield block


def _watched(
    blocks: Iterable["Signal"], *watchers: Callable[["Signal"], None]
) -> Iterator["Signal"]:
    for block in blocks:
        for watch in watchers:
            watch(block)
        yield block
