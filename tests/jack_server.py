"""A private JACK server, so that tests drive real PortAudio streams with no sound card."""

import ctypes.util
import os
import shutil
import signal
import subprocess
import sys
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest

import bcsm_rt
from bcsm_rt.simulate import noisy_scenario, random_path, speech_like

from . import jack_devices
from .jack_devices import RATE

PATIENCE_S = 60
PAIR_PATH = random_path(32, np.random.default_rng(2))


class JackServer:
    """Runs programs that see the devices of `jack_devices`."""

    def __init__(self, folder, rate, period, waits):
        self.folder = folder
        # In synchronous mode the server waits for late clients, so a busy machine loses nothing.
        self._options = ["--no-realtime", "--sync", "--timeout", "5000"] if waits else []
        self._options += ["-d", "dummy", "--rate", str(rate), "--period", str(period)]
        self.name = f"bcsm-{uuid.uuid4().hex[:8]}"
        self.environment = os.environ | {
            "JACK_DEFAULT_SERVER": self.name,
            "JACK_NO_START_SERVER": "1",
            "JACK_NO_AUDIO_RESERVATION": "1",
            "PULSE_SERVER": f"unix:{folder}/no-pulseaudio",
            "PYTHONPATH": str(Path(bcsm_rt.__file__).parents[1]),
        }
        self.daemon = None

    def python(self, *arguments, cwd=None):
        """Run Python to its end."""
        with self.started(*arguments, cwd=cwd) as program:
            out, err = program.communicate(timeout=PATIENCE_S)
        return subprocess.CompletedProcess(arguments, program.returncode, out, err)

    @contextmanager
    def started(self, *arguments, cwd=None, **streams):
        """Start Python, and see that it has ended on leaving."""
        command = [sys.executable, *map(str, arguments)]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE) | streams
        with subprocess.Popen(command, env=self.environment, cwd=cwd, text=True, **pipes) as child:
            try:
                yield child
            finally:
                child.kill()

    def bcsm(self, *arguments, cwd=None):
        return self.python("-m", "bcsm_rt", *arguments, cwd=cwd)

    def heard(self):
        """All that has been played to the device `pair`."""
        return np.fromfile(self.folder / "heard.f32", dtype=np.float32)

    def start_daemon(self):
        command = ["jackd", "--name", self.name, *self._options]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        home = {"HOME": str(self.folder)}
        self.daemon = subprocess.Popen(command, env=self.environment | home, **quiet)
        wait = ["jack_wait", "--server", self.name, "--wait", "--timeout", str(PATIENCE_S)]
        subprocess.run(wait, env=self.environment, check=True, **quiet)

    def stop_daemon(self):
        if not self._stopped_cleanly():
            # A server that died keeps one of the machine's eight slots, and its shared memory,
            # until another of the same name takes them over.
            self.start_daemon()
            self._stopped_cleanly()
        for leftover in Path("/dev/shm").glob(f"jack*{self.name}*"):
            leftover.unlink()

    def _stopped_cleanly(self):
        self.daemon.send_signal(signal.SIGCONT)
        self.daemon.terminate()
        try:
            return self.daemon.wait(timeout=15) == 0
        except subprocess.TimeoutExpired:
            self.daemon.kill()
            self.daemon.wait()
            return False


@contextmanager
def running_jack(folder, rate=RATE, period=256, waits=True, devices=("room", "pair", "mute")):
    _require_jack()
    rng = np.random.default_rng(3)
    scenario = noisy_scenario(speech_like(20 * RATE, rng), PAIR_PATH, rng, reference_snr_db=20)
    np.save(folder / "pair.npy", [scenario.reference, scenario.observed])

    server = JackServer(folder, rate, period, waits)
    with ExitStack() as cleanup:
        cleanup.callback(server.stop_daemon)
        server.start_daemon()
        clients = cleanup.enter_context(server.started(jack_devices.__file__, folder, *devices))
        assert clients.stdout.readline() == "ready\n", clients.stderr.read()
        yield server
        if server.daemon.poll() is None:
            server.daemon.send_signal(signal.SIGCONT)
            clients.communicate(timeout=PATIENCE_S)


def _require_jack():
    if shutil.which("jackd") and ctypes.util.find_library("portaudio"):
        return
    reason = "needs JACK and PortAudio (Debian: jackd2, libportaudio2)"
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)
