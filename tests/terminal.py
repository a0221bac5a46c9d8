"""A pseudo-terminal, for programs that draw on one and read its keys."""

import os
import pty
import re
import select
import subprocess
import sys
import termios
import time
from contextlib import contextmanager

PATIENCE_S = 60
_ESCAPE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_ON_ITS_TERMINAL = (
    "import os, runpy; os.login_tty(0); runpy.run_module('bcsm_rt', run_name='__main__')"
)


class Terminal:
    def __init__(self, screen, program):
        self._screen, self.program, self._bytes = screen, program, b""

    @property
    def text(self):
        return _ESCAPE.sub("", self._bytes.decode(errors="replace"))

    @property
    def echoes(self):
        return bool(termios.tcgetattr(self._screen)[3] & termios.ECHO)

    def press(self, keys):
        os.write(self._screen, keys.encode())

    def wait_for(self, pattern):
        """Read until text that has not been waited for before matches."""
        self._bytes = b""
        self._read_until(lambda: re.search(pattern, self.text))

    def exit_code(self):
        self._read_until(lambda: self.program.poll() is not None and not self._has_output(0))
        return self.program.returncode

    def _has_output(self, timeout):
        return select.select([self._screen], [], [], timeout)[0]

    def _read_until(self, done):
        deadline = time.monotonic() + PATIENCE_S
        while not done():
            assert time.monotonic() < deadline, self.text[-3000:]
            if self._has_output(0.05):
                self._bytes += os.read(self._screen, 1 << 16)


@contextmanager
def on_terminal(*arguments, environment=os.environ, cwd=None):
    """Run `bcsm-rt` in the foreground of an 80 by 24 terminal."""
    screen, device = pty.openpty()
    termios.tcsetwinsize(device, (24, 80))
    settings = {"TERM": "xterm-256color", "PYTHONUTF8": "1", "COLUMNS": "80", "LINES": "24"}
    command = [sys.executable, "-c", _ON_ITS_TERMINAL, *map(str, arguments)]
    with subprocess.Popen(command, stdin=device, env={**environment, **settings}, cwd=cwd) as child:
        try:
            yield Terminal(screen, child)
        finally:
            child.kill()
            os.close(device)
            os.close(screen)
