"""The settings of a processor, checked once and then frozen."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import limits
from .errors import SettingError

_FLOAT32_MAX = float(np.finfo(np.float32).max)


class Options(TypedDict, total=False):
    """The keywords of `StreamProcessor` that describe the filter, for passing on."""

    taps: int | Literal["auto"] | None
    algorithm: str
    step_size: float | None
    error_bound: float | None
    regularization: float | None
    reference_noise_var: float | None
    observed_noise_var: float | None
    forgetting: float
    shrink_threshold: float | None
    noise_cap: bool
    delay: int | Literal["auto"] | None
    true_response: ArrayLike | None
    initial_weights: ArrayLike | None
    dtype: DTypeLike
    references: int


SETTINGS = ("samplerate", *Options.__annotations__)


@dataclass(frozen=True, eq=False, kw_only=True)
class Config:
    """Valid settings, and their defaults. None means that the supervisor or algorithm chooses."""

    taps: int
    """With `chooses_taps`, the length to start with."""
    chooses_taps: bool
    delay: int | Literal["auto"]
    samplerate: int = limits.DEFAULT_SAMPLERATE
    algorithm: str = "auto"
    step_size: float | None = None
    error_bound: float | None = None
    regularization: float | None = None
    reference_noise_var: float | None = None
    observed_noise_var: float | None = None
    forgetting: float = 0.99
    shrink_threshold: float | None = None
    noise_cap: bool = True
    true_response: NDArray[np.float64] | None = None
    initial_weights: NDArray[np.float64] | None = None
    dtype: str = "float32"
    references: int = 1
    slide: int = 0
    """How far beyond the usual range a long recording's delay is going to drift."""

    @property
    def lags(self) -> range:
        """The lags at which a stream's path may start."""
        if self.delay == "auto":
            return range(math.ceil(limits.DELAY_SEARCH_SECONDS * self.samplerate) + self.slide)
        return range(self.delay, self.delay + self.taps)

    @cached_property
    def max_delay(self) -> int:
        """The largest bulk delay that the kernel must be able to reach."""
        if self.delay == "auto":
            return self.lags.stop + self.samplerate // 8
        return self.delay + (self.samplerate + self.slide if self.steered else 0)

    @property
    def initial_rows(self) -> NDArray[np.float64]:
        """The weights to start from, as (references, taps)."""
        if self.initial_weights is None:
            return np.zeros((self.references, self.taps))
        return self.initial_weights.reshape(self.taps, -1).T

    @property
    def is_tracked(self) -> bool:
        """Whether there is anything to estimate, and so a tracker beside the kernel."""
        return self.algorithm == "auto" or self.delay == "auto"

    @property
    def steered(self) -> bool:
        """Whether the supervisor sets the weights. Given μ and ε, `auto` is a bare equation."""
        return self.algorithm == "auto" and None in (self.step_size, self.regularization)


def make_config(samplerate: int = Config.samplerate, **options: Unpack[Options]) -> Config:
    """Fill in defaults, or raise a SettingError that names the setting and its range."""
    if unknown := options.keys() - SETTINGS:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    given: dict[str, Any] = {name: getattr(Config, name, None) for name in SETTINGS} | {**options}
    rate = whole("samplerate", samplerate, limits.MIN_SAMPLERATE, limits.MAX_SAMPLERATE)
    if not isinstance(algorithm := given["algorithm"], str) or algorithm not in limits.ALGORITHMS:
        raise _refusal("algorithm", f"one of {', '.join(limits.ALGORITHMS)}", algorithm)

    references = whole("references", given["references"], 1, 2)
    chooses_taps = isinstance(taps := given["taps"], str) and taps == "auto"
    weights = _response("initial_weights", given["initial_weights"], references)
    if chooses_taps or taps is None:
        taps = round(limits.DEFAULT_RESPONSE_SECONDS * rate) if weights is None else len(weights)
    taps = whole("taps", taps, 1, limits.MAX_TAPS, alternative='"auto" or ')
    if weights is not None and len(weights) != taps:
        raise SettingError(f"initial_weights must hold taps = {taps} values, not {len(weights)}")

    truth = _response("true_response", given["true_response"], references)
    if truth is not None and not truth.any():
        raise SettingError("true_response is all zeros, so NMSD has no meaning")

    if (delay := given["delay"]) is None:
        delay = "auto" if algorithm == "auto" else 0
    if not (isinstance(delay, str) and delay == "auto"):
        delay = whole("delay", delay, 0, limits.MAX_DELAY, alternative='"auto" or ')

    if (step := given["step_size"]) is not None and not (_is_number(step) and 0 < step < 2):
        raise _refusal("step_size", "above 0 and below 2", step)
    if not (_is_number(forgetting := given["forgetting"]) and 0 < forgetting < 1):
        raise _refusal("forgetting", "above 0 and below 1", forgetting)

    checked: dict[str, Any] = {
        "taps": taps,
        "samplerate": rate,
        "algorithm": algorithm,
        "noise_cap": truth_value("noise_cap", given["noise_cap"]),
        "delay": delay,
        "true_response": truth,
        "initial_weights": weights,
        "dtype": _dtype_name(given["dtype"]),
        "references": references,
    }
    levels: dict[str, Any] = {n: _level(n, given[n]) for n in SETTINGS if n not in checked}
    return Config(chooses_taps=chooses_taps, **checked, **levels)


def whole(name: str, value: Any, low: int, high: int, alternative: str = "") -> int:
    """`value` as an int, if it is a whole number within the range."""
    if not (_is_number(value) and low <= value <= high and value == int(value)):
        raise _refusal(name, f"{alternative}a whole number from {low:,} to {high:,}", value)
    return int(value)


def truth_value(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise _refusal(name, "True or False", value)
    return bool(value)


def _refusal(name: str, allowed: str, value: object) -> SettingError:
    return SettingError(f"{name} must be {allowed}, not {value!r}")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _level(name: str, value: float | None) -> float | None:
    if value is None:
        return None
    if not (_is_number(value) and 0 <= value <= _FLOAT32_MAX):
        raise _refusal(name, "a finite number, 0 or more", value)
    return float(value)


def _response(name: str, values: ArrayLike | None, references: int) -> NDArray[np.float64] | None:
    if values is None:
        return None
    wanted = "one sequence of real numbers"
    if references == 2:
        wanted = "real numbers of shape (taps, 2), a column for each reference"
    try:
        array = np.asarray(values)
    except ValueError:
        raise SettingError(f"{name} must be {wanted}") from None
    fits = array.shape[1:] == (2,) if references == 2 else array.size == max(array.shape, default=0)
    if array.dtype.kind not in "fiu" or not array.size or not fits:
        raise SettingError(f"{name} must be {wanted}, not {array.dtype} of shape {array.shape}")
    response = array.astype(np.float64) if references == 2 else array.astype(np.float64).ravel()
    if not (np.abs(response) <= _FLOAT32_MAX).all():
        raise SettingError(f"{name} must be finite, but holds NaN or infinity")
    return response


def _dtype_name(dtype: DTypeLike) -> str:
    try:
        name = np.dtype(dtype).name
    except (TypeError, ValueError, SyntaxError):
        name = ""
    if dtype is None or name not in limits.DTYPES:
        raise _refusal("dtype", " or ".join(limits.DTYPES), dtype)
    return name
