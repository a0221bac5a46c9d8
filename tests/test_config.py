"""The places that must each name every setting agree."""

import inspect

import click

from bcsm_rt import StreamProcessor
from bcsm_rt.cli.options import processor_options
from bcsm_rt.config import SETTINGS, Config


def test_the_processor_takes_each_setting_with_its_default():
    parameters = inspect.signature(StreamProcessor).parameters
    defaults = {name: each.default for name, each in parameters.items() if name != "realtime"}
    assert defaults == {name: getattr(Config, name, None) for name in SETTINGS}


def test_each_has_its_flag_unless_the_audio_gives_it():
    command = click.command()(processor_options(lambda options: None))
    assert {flag.name for flag in command.params} == set(SETTINGS) - {"samplerate", "references"}
