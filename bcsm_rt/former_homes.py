"""A pickle names each class by its module, so the first release's modules still answer."""

import sys
from importlib import import_module
from types import ModuleType

_MOVED = {
    "files": ("runs.files", {"FileResult", "Interrupted", "process_files"}),
    "io": ("live", set()),
    "io.live": ("live.stream", {"LiveBlock", "LiveStatus", "LiveStream"}),
    "io.live_processor": ("live.processor", {"LiveProcessor"}),
    "io.live_pump": ("live.pump", {"LiveBlock", "LiveStatus"}),
}


class _Forwarder(ModuleType):
    def __getattr__(self, name: str) -> object:
        home, names = _MOVED[self.__name__.removeprefix(f"{__package__}.")]
        if name not in names:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{home}", __package__), name)


def register() -> None:
    for former in _MOVED:
        sys.modules[f"{__package__}.{former}"] = _Forwarder(f"{__package__}.{former}")
