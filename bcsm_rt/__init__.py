"""Find an unknown audio path while the audio plays, even from a noisy reference."""

from importlib import import_module
from typing import TYPE_CHECKING

from . import former_homes as _former_homes

if TYPE_CHECKING:
    from .canceller import EchoCanceller
    from .errors import BcsmError, DeviceError, FileError, SettingError, StateError
    from .live.stream import LiveBlock, LiveStatus, LiveStream
    from .measurement import Finding, Measurement
    from .metrics import Metrics
    from .processor import StreamProcessor
    from .runs.files import FileResult, process_files
    from .runs.measure import measure

__version__ = "0.3.0"
__all__ = [
    "BcsmError",
    "DeviceError",
    "EchoCanceller",
    "FileError",
    "FileResult",
    "Finding",
    "LiveBlock",
    "LiveStatus",
    "LiveStream",
    "Measurement",
    "Metrics",
    "SettingError",
    "StateError",
    "StreamProcessor",
    "measure",
    "process_files",
]

_former_homes.register()

# Names load on first use, so that `bcsm-rt --help` does not wait for NumPy.
_HOMES = {
    "BcsmError": "errors",
    "DeviceError": "errors",
    "EchoCanceller": "canceller",
    "FileError": "errors",
    "FileResult": "runs.files",
    "Finding": "measurement",
    "LiveBlock": "live.stream",
    "LiveStatus": "live.stream",
    "LiveStream": "live.stream",
    "Measurement": "measurement",
    "Metrics": "metrics",
    "SettingError": "errors",
    "StateError": "errors",
    "StreamProcessor": "processor",
    "measure": "runs.measure",
    "process_files": "runs.files",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
