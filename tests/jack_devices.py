"""Audio devices for the tests, as JACK clients in a process of their own.

room  one channel each way: what is played comes back through ROOM_PATH
pair  two inputs, a noisy reference and an observed signal; what it is played goes to a file
mute  one channel each way, and its input is silent
hall  two outputs, which come back to input 3 through HALL_PATHS, and to inputs 1 and 2 as they are

Run as `python jack_devices.py FOLDER NAME...`. It prints a line when ready, and ends with stdin.
"""

import ctypes
import ctypes.util
import os
import sys
from pathlib import Path

import numpy as np

RATE = 16_000
ROOM_PATH = np.random.default_rng(1).standard_normal(64) * np.geomspace(0.3, 0.003, 64)
HALL_PATHS = np.column_stack([ROOM_PATH, ROOM_PATH[::-1] / 2])

_NO_START_SERVER = _PORT_IS_INPUT = 1
_PORT_IS_OUTPUT = 2
_Process = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_uint32, ctypes.c_void_p)


def room(path=ROOM_PATH):
    tail = np.zeros(len(path) - 1)

    def respond(played, microphone):
        recent = np.concatenate([tail, played])
        microphone[:] = np.convolve(recent, path, "valid")
        tail[:] = recent[len(played) :]

    return respond


def hall():
    from_left, from_right = map(room, HALL_PATHS.T)

    def respond(left, right, first, second, microphone):
        from_left(left, first)
        from_right(right, second)
        microphone[:] = first + second
        first[:], second[:] = left, right

    return respond


def pair(folder):
    signals = np.load(folder / "pair.npy")
    heard = os.open(folder / "heard.f32", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    position = 0

    def respond(played, reference, observed):
        nonlocal position
        frames = np.arange(position, position + len(played))
        reference[:], observed[:] = signals.take(frames, axis=1, mode="wrap")
        position += len(played)
        os.write(heard, played.tobytes())

    return respond


def mute(played, microphone):
    microphone[:] = 0


def load_jack():
    jack = ctypes.CDLL(ctypes.util.find_library("jack"))
    for function in (jack.jack_client_open, jack.jack_port_register):
        function.restype = ctypes.c_void_p
    jack.jack_port_get_buffer.restype = ctypes.POINTER(ctypes.c_float)
    return jack


def offer(jack, name, respond, inputs, outputs=1):
    """Register a device. The callback that is returned must outlive the client."""
    client = ctypes.c_void_p(jack.jack_client_open(name.encode(), _NO_START_SERVER, None))
    if not client:
        sys.exit(f"cannot open the JACK client {name}")

    def port(label, direction):
        kind, flags = b"32 bit float mono audio", ctypes.c_ulong(direction)
        return ctypes.c_void_p(jack.jack_port_register(client, label.encode(), kind, flags, None))

    ports = [port(f"playback_{number}", _PORT_IS_INPUT) for number in range(outputs)]
    ports += [port(f"capture_{number}", _PORT_IS_OUTPUT) for number in range(inputs)]

    @_Process
    def process(frames, _):
        buffers = (jack.jack_port_get_buffer(each, frames) for each in ports)
        respond(*(np.ctypeslib.as_array(buffer, (frames,)) for buffer in buffers))
        return 0

    jack.jack_set_process_callback(client, process, None)
    jack.jack_activate(client)
    return client, process


if __name__ == "__main__":
    jack = load_jack()
    kinds = {"room": (room(), 1), "pair": (pair(Path(sys.argv[1])), 2), "mute": (mute, 1)}
    kinds["hall"] = hall(), 3, 2
    devices = [offer(jack, name, *kinds[name]) for name in sys.argv[2:]]
    print("ready", flush=True)
    sys.stdin.read()
    for client, _ in devices:
        jack.jack_client_close(client)
