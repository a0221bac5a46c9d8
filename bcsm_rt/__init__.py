"""Find an unknown audio path while the audio plays, even from a noisy reference."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .errors import BcsmError
    from .metrics import Metrics
    from .processor import StreamProcessor

__version__ = "0.1.0"
__all__ = ["BcsmError", "Metrics", "StreamProcessor"]

# Names load on first use, so that `bcsm-rt --help` does not wait for NumPy.
_HOMES = {
    "BcsmError": "errors",
    "Metrics": "metrics",
    "StreamProcessor": "processor",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
