"""A microphone as a source of speech for the demo."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import soxr

from ..metrics import Signal
from .devices import DeviceName, find_device
from .processor import LiveProcessor
from .pump import Pump
from .wiring import Wiring


@contextmanager
def microphone(device: DeviceName, samplerate: int) -> Iterator[Iterator[Signal]]:
    """Yields endless blocks of the device's first channel, brought to `samplerate`."""
    source = find_device(device, "input")
    wiring = Wiring(source, None, source.samplerate, reference_channel=1, observed_channel=1)
    # One idle tap costs nothing, and brings the engine's ring and watchdog with it.
    pump = Pump(wiring, LiveProcessor(1, source.samplerate, algorithm="nlms"), None, None)
    resampler = soxr.ResampleStream(source.samplerate, samplerate, 1, "float64")
    pump.start()
    try:
        yield (resampler.resample_chunk(block.reference.astype(np.float64)) for block in pump)
    finally:
        pump.stop()
        pump.join()
