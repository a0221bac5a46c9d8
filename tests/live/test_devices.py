"""Choosing devices and channels on a machine with several host APIs, as Windows has."""

import ctypes
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from bcsm_rt import DeviceError, LiveStream
from bcsm_rt.live.devices import find_device, find_output
from bcsm_rt.live.microphone import microphone

APIS = [
    {"name": "MME", "default_output_device": 1},
    {"name": "Windows WASAPI", "default_output_device": 4},
    {"name": "PulseAudio", "default_output_device": -1},
]
DEVICES = [
    ("Microphone", 0, 2, 0),
    ("Speakers", 0, 0, 2),
    ("Microphone", 1, 2, 0),
    ("Headphones", 1, 0, 2),
    ("Speakers", 1, 0, 2),
    ("Monitor", 2, 2, 0),
    ("Headset", 0, 1, 0),
]


@pytest.fixture(autouse=True)
def _portaudio(monkeypatch):
    keys = ("name", "hostapi", "max_input_channels", "max_output_channels")
    devices = [
        dict(zip(keys, device, strict=True), index=index, default_samplerate=48_000.0)
        for index, device in enumerate(DEVICES)
    ]
    stand_in = SimpleNamespace(
        query_devices=lambda: devices,
        query_hostapis=lambda index=None: APIS if index is None else APIS[index],
        default=SimpleNamespace(device={"input": 0, "output": 1}),
    )
    monkeypatch.setitem(sys.modules, "sounddevice", stand_in)


@pytest.mark.parametrize(("source", "sink"), [(0, 1), (2, 4)])
@pytest.mark.parametrize("wanted", [None, "speakers"])
def test_the_output_is_taken_from_the_host_api_of_the_input(wanted, source, sink):
    assert find_output(wanted, find_device(source, "input")).number == sink


def test_two_host_apis_are_refused_with_the_outputs_that_would_do():
    with pytest.raises(DeviceError, match=r"different host APIs.* from 1 \(Speakers\) on MME$"):
        LiveStream(input_device=0, output_device="headphones", play="noise")
    with pytest.raises(DeviceError, match=r"different host APIs.*choose another input"):
        LiveStream(input_device=5, play="noise")


def test_devices_of_one_name_are_told_apart_by_their_host_api():
    with pytest.raises(DeviceError, match=r"0 \(Microphone\) on MME, 2 \(Microphone\) on Windows"):
        LiveStream("microphone")


@pytest.mark.parametrize(("device", "known"), [(0, True), (2, False), (5, False)])
def test_xruns_are_unknown_where_the_host_api_flags_none(device, known):
    assert LiveStream(device, taps=8).status.xruns_known is known


@pytest.fixture
def levels():
    """The steady level at each input of a sound card that, like ALSA, averages them for mono."""
    inputs = [0.25, -0.125]

    def open_stream(kind, channels, callback, userdata, **_):
        opened, outputs = channels if kind == "duplex" else (channels, 0)
        assert opened <= len(inputs)
        frame = inputs if opened == len(inputs) else [np.mean(inputs)]
        heard = np.tile(np.float32(frame), (4800, 1))
        played = np.zeros((4800, outputs), np.float32)
        pointer, count = ctypes.c_void_p, ctypes.c_ulong
        signature = ctypes.CFUNCTYPE(ctypes.c_int, pointer, pointer, count, pointer, count, pointer)
        signature(callback)(heard.ctypes.data, played.ctypes.data, len(heard), None, 0, userdata)
        return Mock()

    stand_in = sys.modules["sounddevice"]
    stand_in._StreamBase, stand_in.PortAudioError = open_stream, OSError
    stand_in._ffi = SimpleNamespace(cast=lambda _, address: address)
    return inputs


@pytest.mark.parametrize(("device", "inputs"), [(0, 2), (6, 1)])
def test_playing_observes_the_first_input_alone(levels, device, inputs):
    del levels[inputs:]
    plain = {"algorithm": "nlms", "taps": 8}
    with LiveStream(input_device=device, play="sweep", duration=0.1, **plain) as stream:
        observed = np.concatenate([block.observed for block in stream])
    assert observed.tolist() == [levels[0]] * 4800


def test_the_microphone_of_the_demo_is_the_first_input_alone(levels):
    with microphone(0, 48_000) as blocks:
        first = next(block for block in blocks if len(block))
    assert first == pytest.approx(levels[0])
