"""Turns objects into named arrays and back, by a table that says what each key holds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np

from .file import State

_MAX_COUNT = 1 << 56
_UNLIMITED = (-np.inf, np.inf)


@dataclass(frozen=True)
class Value:
    """An attribute that is a number or an array. `shape` names its axes: see `Reader`."""

    attribute: str
    dtype: type = np.float64
    shape: str = ""
    optional: bool = False
    limits: tuple[float, float] = _UNLIMITED
    stored: Callable[[Any], Any] = np.asarray
    restored: Callable[[Any], Any] = np.asarray
    """From the attribute to its array, and back, for one that is a table with named columns."""


@dataclass(frozen=True)
class Record:
    """An attribute that is an object. With no `build` it exists already, and is filled in."""

    attribute: str
    build: Callable[..., Any] | None
    fields: "Fields" = field(default_factory=dict)
    optional: bool = False


Fields = dict[str, Value | Record]


def count(attribute: str, low: int = 0, optional: bool = False) -> Value:
    return Value(attribute, np.int64, optional=optional, limits=(low, _MAX_COUNT))


def frame(attribute: str, optional: bool = False) -> Value:
    """A place in the stream, which may lie a little before its start."""
    return count(attribute, -(1 << 32), optional)


def level(attribute: str, shape: str = "") -> Value:
    return Value(attribute, shape=shape, limits=(0, np.inf))


def flag(attribute: str) -> Value:
    return Value(attribute, np.bool_)


def written(source: object, fields: Fields, prefix: str = "") -> State:
    state: State = {}
    for key, spec in fields.items():
        value = attrgetter(spec.attribute)(source)
        if value is None:
            continue
        if isinstance(spec, Record):
            state |= written(value, spec.fields, f"{prefix}{key}.")
        else:
            array = finite(np.array(spec.stored(value), spec.dtype))
            # A level that rounding has left just under zero must not make the file unreadable.
            if spec.limits != _UNLIMITED:
                array = np.asarray(np.clip(array, *spec.limits), spec.dtype)
            state[prefix + key] = array
    return state


def finite(array: Any) -> Any:
    """What has overflowed in this instant is about to be restarted, and is saved as zero."""
    return np.nan_to_num(array, False, 0, 0, 0) if array.dtype.kind in "fc" else array


def check_finite(state: State) -> None:
    """For an older format, of which not every key is read."""
    for key, array in state.items():
        if array.dtype.kind in "fc" and not np.isfinite(array).all():
            raise ValueError(f"{key} is not finite")


class Reader:
    """Takes arrays out of a state, and raises ValueError for any that is missing or wrong.

    An axis is a number, a name in `sizes`, or a new name, which the first array to use it sets.
    """

    def __init__(self, state: State, **sizes: int) -> None:
        self._state, self.sizes = dict(state), sizes

    def __contains__(self, prefix: str) -> bool:
        return any(key == prefix or key.startswith(f"{prefix}.") for key in self._state)

    def value(self, key: str, spec: Value) -> Any:
        if key not in self._state:
            if spec.optional:
                return None
            raise ValueError(f"{key} is missing")
        found, axes = self._state.pop(key), spec.shape.split()
        for axis, size in zip(axes, found.shape, strict=False):
            self.sizes.setdefault(axis, int(axis) if axis.isdigit() else size)
        shape = tuple(self.sizes.get(axis) for axis in axes)
        self.sizes.pop("any", None)
        if found.shape != shape or found.dtype.name != np.dtype(spec.dtype).name:
            raise ValueError(
                f"{key} should be {np.dtype(spec.dtype)} of shape {shape}, "
                f"not {found.dtype} of shape {found.shape}"
            )
        if found.dtype.kind in "fc" and not np.isfinite(found).all():
            raise ValueError(f"{key} is not finite")
        low, high = spec.limits
        if found.dtype.kind in "fi" and ((found < low) | (found > high)).any():
            raise ValueError(f"{key} is negative or out of range")
        return spec.restored(found.astype(spec.dtype)) if axes else found.item()

    def like(self, key: str, example: Any, low: int = 0) -> Any:
        """An array of the type and shape of another. `low` is the least that an integer may be."""
        shape = " ".join(map(str, example.shape))
        limits = (low, _MAX_COUNT) if example.dtype.kind == "i" else _UNLIMITED
        return np.asarray(self.value(key, Value("", example.dtype.type, shape, limits=limits)))

    def record(self, key: str, spec: Record, existing: object = None) -> Any:
        if spec.build is None:
            return self.fill(existing, spec.fields, f"{key}.")
        if spec.optional and key not in self:
            return None
        values = {
            each.attribute: (self.record if isinstance(each, Record) else self.value)(
                f"{key}.{name}",
                each,  # type: ignore[arg-type]
            )
            for name, each in spec.fields.items()
        }
        return spec.build(**values)

    def fill(self, target: object, fields: Fields, prefix: str = "") -> object:
        for name, spec in fields.items():
            path, _, attribute = spec.attribute.rpartition(".")
            owner = attrgetter(path)(target) if path else target
            if isinstance(spec, Value):
                setattr(owner, attribute, self.value(prefix + name, spec))
            elif spec.build is not None or getattr(owner, attribute) is not None:
                setattr(
                    owner, attribute, self.record(prefix + name, spec, getattr(owner, attribute))
                )
        return target

    def skip(self, prefix: str) -> None:
        self._state = {key: a for key, a in self._state.items() if not key.startswith(prefix)}

    def finish(self) -> None:
        if self._state:
            raise ValueError(f"{min(self._state)} is unknown")
