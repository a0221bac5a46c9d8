"""A PortAudio stream that calls the native engine, and that can be let go of when it hangs."""

import atexit
import threading
from contextlib import suppress
from typing import Any

from .._engine import Engine
from ..errors import DeviceError
from .devices import portaudio
from .wiring import Wiring

_INVALID_SAMPLE_RATE = -9997  # from portaudio.h

# PortAudio may call into these until they are closed, so their memory must stay.
_unclosed: set["DeviceStream"] = set()


class DeviceStream:
    """Running from `open` to `close`. Call `close` even if `open` fails."""

    def __init__(self, wiring: Wiring, engine: Engine) -> None:
        self._wiring, self._engine = wiring, engine
        self._stream: Any = None

    def open(self) -> None:
        wiring, engine = self._wiring, self._engine
        _unclosed.add(self)
        sounddevice = portaudio()
        callback, user_data = (sounddevice._ffi.cast("void *", at) for at in engine.addresses)
        source, sink = wiring.input, wiring.output
        try:
            # sounddevice's documented route to a callback that is not Python.
            self._stream = sounddevice._StreamBase(
                kind="duplex" if sink else "input",
                device=(source.number, sink.number) if sink else source.number,
                channels=(wiring.inputs, wiring.outputs) if sink else wiring.inputs,
                samplerate=wiring.samplerate,
                blocksize=wiring.blocksize,
                latency=wiring.latency,
                dtype="float32",
                callback=callback,
                userdata=user_data,
                wrap_callback=None,
            )
            self._stream.start()
        except sounddevice.PortAudioError as error:
            raise _refusal(wiring, error) from error

    def close(self, patience: float) -> None:
        """Play out what is buffered and close, or give the stream up after `patience` seconds."""
        closer = threading.Thread(target=self._close, name="bcsm-rt closer", daemon=True)
        closer.start()
        closer.join(patience)
        if closer.is_alive():
            # At exit sounddevice would wait for the same dead device.
            with suppress(AttributeError):
                atexit.unregister(portaudio()._exit_handler)

    def _close(self) -> None:
        if self._stream is not None:
            self._stream.stop(ignore_errors=True)
            self._stream.close(ignore_errors=True)
        _unclosed.discard(self)


def _refusal(wiring: Wiring, error: Exception) -> DeviceError:
    devices = dict.fromkeys(device for device in (wiring.input, wiring.output) if device)
    names = " with ".join(repr(device.name) for device in devices)
    if _INVALID_SAMPLE_RATE in error.args:
        rates = " or ".join(dict.fromkeys(f"{device.samplerate:,}" for device in devices))
        return DeviceError(f"{names} cannot run at {wiring.samplerate:,} Hz; try {rates} Hz")
    return DeviceError(f"cannot open {names}: {str(error).rpartition('StreamBase: ')[2]}")
