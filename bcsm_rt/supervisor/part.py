"""What the supervisor's parts share: an array type, and a way to save and restore them."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
State = dict[str, NDArray[Any]]

# Keeps ratios of silent signals finite. Its square is still a normal number.
TINY = 1e-150


class Part:
    """`STATE` names the attributes that change while streaming: numbers, arrays and other parts.

    Each keeps its type and shape for life. The names are keys of the saved state format.
    """

    STATE: ClassVar[tuple[str, ...]] = ()

    def export_state(self) -> State:
        state: State = {}
        for name in self.STATE:
            value = getattr(self, name)
            if isinstance(value, Part):
                state |= nested(name, value.export_state())
            elif value is not None:
                state[name] = np.array(value)
        return state

    def import_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        for name in self.STATE:
            value = getattr(self, name)
            if isinstance(value, Part):
                value.import_state(section(name, state))
            elif value is not None and not np.isfinite(state[name]).all():
                raise ValueError(f"{name} is not finite")
            elif isinstance(value, np.ndarray):
                value[...] = state[name]
            elif value is not None:
                setattr(self, name, state[name].item())
        for name, (low, high) in self._ranges().items():
            if not low <= getattr(self, name) <= high:
                raise ValueError(f"{name} is out of range")

    def _ranges(self) -> dict[str, tuple[int, int]]:
        """The bounds of the attributes that index arrays, which a loaded state must respect."""
        return {}


def nested(name: str, state: State) -> State:
    return {f"{name}.{key}": value for key, value in state.items()}


def section(name: str, state: Mapping[str, NDArray[Any]]) -> State:
    prefix = f"{name}."
    return {key[len(prefix) :]: value for key, value in state.items() if key.startswith(prefix)}


def power_of_two(at_least: float) -> int:
    return 1 << (int(at_least) - 1).bit_length()


def dot(left: Array, right: Array) -> float:
    """Unlike `@`, it wakes no BLAS threads, which cost more than they save and crowd out audio."""
    return float(np.einsum("i,i", left, right))
