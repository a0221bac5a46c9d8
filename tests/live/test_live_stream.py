"""LiveStream and the embedding demos. PortAudio picks its server once, so each has a process."""

import re
import signal
import subprocess
import sys
import time
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest
import soundfile

from bcsm_rt import LiveBlock, LiveStream, SettingError, StreamProcessor
from bcsm_rt.live.meters import InputCheck
from bcsm_rt.runs.capture import CaptureOutputs
from bcsm_rt.runs.recorder import Recorder
from bcsm_rt.runs.request import OutputRequest

from ..jack_devices import ROOM_PATH
from ..jack_server import PATIENCE_S, running_jack

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def jack(tmp_path_factory):
    with running_jack(tmp_path_factory.mktemp("jack")) as server:
        yield server


def passes(server, script):
    imports = "import time, numpy as np, pytest\nfrom bcsm_rt import *\n"
    done = server.python("-c", imports + dedent(script), cwd=server.folder)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("script", ["own_callback.py", "live_stream.py"])
def test_demo_scripts_find_the_room(jack, script):
    done = jack.python(ROOT / "demos" / script, "room", 2)
    assert done.returncode == 0, done.stderr
    peak = int(re.search(r"after (\d+) samples", done.stdout)[1])
    assert (peak - np.abs(ROOM_PATH).argmax()) % 256 == 0  # the round trip is whole periods
    assert float(re.search(r"Attenuation (\S+) dB", done.stdout)[1]) > 3


def test_audio_is_filtered_while_python_cannot_run(jack):
    passes(
        jack,
        """
        import ctypes
        with LiveStream("room", play="noise", taps=1024, algorithm="nlms") as stream:
            before = next(iter(stream)).start
            ctypes.PyDLL(None).sleep(2)  # keeps the GIL
            stream.stop()
            blocks = list(stream)
        assert stream.metrics.frames - before > 8000
        assert stream.status.dropped_frames == 0
        starts = np.cumsum([len(block.residual) for block in blocks])[:-1] + blocks[0].start
        assert [block.start for block in blocks[1:]] == list(starts)
        assert blocks[-2].residual.std() < 0.3 * blocks[-2].observed.std()
        """,
    )


def test_a_reader_that_falls_behind_loses_the_oldest_blocks_and_is_told(jack):
    passes(
        jack,
        """
        from bcsm_rt.live import pump as live_pump
        live_pump._READER_BACKLOG_SECONDS = 0.25
        with LiveStream("pair", taps=32, duration=1) as stream:
            while stream.metrics.frames < 16000:
                time.sleep(0.01)
        blocks = list(stream)
        kept = sum(len(block.observed) for block in blocks)
        assert 0 < kept < 5000
        assert blocks[0].start == stream.status.dropped_frames == 16000 - kept
        """,
    )


def test_ctrl_c_at_any_point_of_the_start_leaves_no_stream_running(jack):
    passes(
        jack,
        """
        import gc, signal, threading, sounddevice

        def interrupted(function, times):
            def call(*arguments, **keywords):
                setattr(owner, name, function)
                function(*arguments, **keywords)
                for _ in range(times):
                    signal.raise_signal(signal.SIGINT)
            return call

        def remembered(stream, **keywords):
            construct(stream, **keywords)
            opened.append(stream)

        base, opened = sounddevice._StreamBase, []
        construct, base.__init__ = base.__init__, remembered
        for owner, name, times in (base, "start", 1), (threading.Thread, "start", 3):
            setattr(owner, name, interrupted(getattr(owner, name), times))
            with pytest.raises(KeyboardInterrupt), LiveStream("room", play="noise", taps=64):
                pytest.fail("it started")
            assert opened.pop().closed
            gc.collect()
            time.sleep(0.1)  # for a callback to find its engine freed

        # One that is never left must not crash the interpreter's exit.
        LiveStream("room", play="noise", taps=64).__enter__()
        """,
    )


def test_a_client_that_misses_its_periods_is_told_of_xruns(tmp_path):
    script = """
import time
from bcsm_rt import LiveStream
with LiveStream("mute", play="noise", taps=8) as stream:
    next(iter(stream))
    before = stream.status.xruns
    print(flush=True)
    input()
    time.sleep(0.2)
    assert stream.status.xruns > before and stream.status.xruns_known
"""
    server = running_jack(tmp_path, waits=False, devices=["mute"])
    with server as hasty, hasty.started("-c", script) as program:
        program.stdout.readline()
        program.send_signal(signal.SIGSTOP)
        time.sleep(0.2)
        program.send_signal(signal.SIGCONT)
        _, err = program.communicate("\n", timeout=PATIENCE_S)
    assert program.returncode == 0, err


def test_freezing_resetting_saving_and_misuse(jack):
    passes(
        jack,
        """
        def wait(blocks, seconds):
            end = stream.metrics.frames + 16000 * seconds
            while stream.metrics.frames < end:
                next(blocks)

        stream = LiveStream("pair", taps=32, delay=0)
        with pytest.raises(BcsmError, match="has not started"):
            iter(stream)
        with stream:
            blocks = iter(stream)
            wait(blocks, 1)
            stream.adapting = False
            wait(blocks, 0.5)
            frozen = stream.weights
            wait(blocks, 0.5)
            assert frozen.any() and np.array_equal(stream.weights, frozen)
            stream.reset()
            wait(blocks, 1)
            assert stream.weights.any() and not np.array_equal(stream.weights, frozen)
            with pytest.raises(BcsmError, match="once it has ended"):
                stream.save("state.npz")
        stream.save("state.npz")
        resumed = StreamProcessor.load("state.npz")
        assert np.array_equal(resumed.weights, stream.weights)
        assert resumed.metrics.frames == stream.metrics.frames >= 48000
        with pytest.raises(BcsmError, match="only once"), stream:
            pass
        """,
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"play": "noise", "monitor": True}, "choose one"),
        ({"play": "music.wav"}, '"sweep" or an array'),
        ({"play": np.zeros(100)}, "nothing to play"),
        ({"play": np.ones((100, 2))}, "one channel"),
        ({"play": np.ones(100), "references": 2}, r"shape \(frames, 2\)"),
        ({"play": "noise", "references": 3}, "references must be"),
        ({"references": 2, "reference_channel": 2, "observed_channel": 3}, "channels 2 and 3"),
        ({"reference_channel": 2, "observed_channel": 2}, "both 2"),
        ({"observed_channel": 0}, "observed_channel must be"),
        ({"duration": float("nan")}, "duration must be"),
        ({"duration": -1}, "duration must be"),
        ({"blocksize": -1}, "blocksize must be"),
        ({"latency": 100}, "at most 2"),
        ({"samplerate": 10}, "samplerate must be"),
    ],
)
def test_bad_settings_are_refused_before_any_device_is_touched(settings, message, monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    with pytest.raises(SettingError, match=message):
        LiveStream(**settings)


@pytest.mark.parametrize("command", ["live --play noise", "devices", "demo --mic", "demo"])
def test_without_portaudio_only_the_plain_demo_runs(command):
    script = (
        "import ctypes.util; ctypes.util.find_library = lambda name: None\n"
        "import platform; platform.system = lambda: 'Linux'\n"  # elsewhere a copy is bundled
        "from bcsm_rt.cli import main; main()"
    )
    arguments = command.split() + ["--duration", "0.2"] * (command != "devices")
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, cwd=ROOT
    )
    if command == "demo":
        assert (done.returncode, done.stderr) == (0, "")
    else:
        assert done.returncode == 1
        assert re.fullmatch(r"Error: .* PortAudio .*apt install libportaudio2.*\n", done.stderr)


@pytest.mark.parametrize(
    ("levels", "expected"),
    [([0, 0, 0], ["silent"]), ([0, 0.1, 0, 0, 0], []), ([0.1, 1, -1], ["clipping"])],
)
def test_inputs_are_checked_for_silence_and_clipping(levels, expected):
    warnings = []
    check = InputCheck("it", 100, warnings.append)
    for level in levels:
        check.add(np.full(100, level))
    check.close()
    assert [re.match(r"it is (\w+)", warning)[1] for warning in warnings] == expected


def test_dropped_frames_become_silence_in_the_files(tmp_path):
    path = tmp_path / "e.wav"
    stream = StreamProcessor(8, 16_000)
    with CaptureOutputs(OutputRequest(residual=path), 16_000, pytest.fail) as outputs:
        writer = Recorder(stream, outputs)
        for start in (0, 300):
            writer.add(LiveBlock(start, *np.ones((4, 100)), updates=0))
        outputs.finish(stream, "")
    assert soundfile.read(path)[0].tolist() == [1] * 100 + [0] * 200 + [1] * 100
