"""Choosing devices on a machine with several host APIs, as every Windows machine is."""

import sys
from types import SimpleNamespace

import pytest

from bcsm_rt import DeviceError, LiveStream
from bcsm_rt.live.devices import find_device, find_output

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
