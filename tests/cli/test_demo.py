"""The demo: that its point holds, and that it can be watched."""

import re
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from bcsm_rt.cli import main
from bcsm_rt.metrics import nmsd_db
from bcsm_rt.simulate.race import SAMPLERATE, TAPS, Race, at_speech_level, endless_speech

from ..terminal import on_terminal


def run_demo(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(["demo", *arguments])
    return ended.value.code


def test_in_ten_seconds_we_are_far_ahead_of_an_nlms_that_is_fairly_tuned():
    race, source = Race(), np.concatenate(list(islice(endless_speech(), 500)))
    assert len(source) == 10 * SAMPLERATE
    race.feed(source)
    race.judge()

    reference, observed = Race().path.measure(source)
    rows = sliding_window_view(reference, TAPS)[:, ::-1]
    least_squares = nmsd_db(np.linalg.lstsq(rows, observed[TAPS - 1 :])[0], race.path.truth)
    assert race.nlms.latest.nmsd_db < least_squares + 2
    assert race.ours.latest.nmsd_db < least_squares - 8
    assert race.ours.processor.true_response is None


def test_a_quiet_and_a_loud_voice_reach_the_same_level():
    blocks = list(islice(endless_speech(), 250))
    quiet, loud = (
        np.concatenate(list(at_speech_level(gain * block for block in blocks))) for gain in (0.3, 5)
    )
    assert quiet[SAMPLERATE:].std() == pytest.approx(loud[SAMPLERATE:].std(), rel=0.05)


def test_off_a_terminal_it_prints_a_plain_line_a_second(capsys):
    assert run_demo("--duration", "2") == 0
    out, err = capsys.readouterr()
    assert re.findall(r"(?m)^ +(\d) s  bcsm-rt NMSD .* NLMS NMSD ", out) == ["1", "2"]
    assert out.isascii()
    assert "\x1b" not in out
    assert err == ""


def test_on_a_terminal_it_draws_a_dashboard_and_obeys_keys():
    with on_terminal("demo", "--duration", 600, cwd=Path(__file__).parents[2]) as terminal:
        terminal.wait_for(r"(?s)hidden path.*NMSD.*Updates.*Noise found.*path by NLMS.*q quit")
        terminal.press("rf")
        terminal.wait_for(r"(?s)FROZEN.*NMSD +0\.0 dB +0\.0 dB")
        terminal.press("f")
        terminal.wait_for(r"NMSD +-\d")
        terminal.press("\x03")
        assert terminal.exit_code() == 130
        assert terminal.echoes
        assert "Traceback" not in terminal.text


@pytest.mark.parametrize("flags", ["--duration 0", "--duration nan", "--device usb"])
def test_bad_usage_gets_one_line(flags, capsys):
    assert run_demo(*flags.split()) == 2
    assert re.fullmatch(f"Error: {flags.split()[0]} .*\n", capsys.readouterr().err)
