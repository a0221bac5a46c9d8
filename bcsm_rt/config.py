"""The settings of a processor, checked once and then frozen."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Literal, TypedDict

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


@dataclass(frozen=True, eq=False)
class Config:
    """Valid settings. None means that the supervisor or the algorithm chooses."""

    taps: int
    """With `chooses_taps`, the length to start with."""
    chooses_taps: bool
    samplerate: int
    algorithm: str
    step_size: float | None
    error_bound: float | None
    regularization: float | None
    reference_noise_var: float | None
    observed_noise_var: float | None
    forgetting: float
    shrink_threshold: float | None
    noise_cap: bool
    delay: int | Literal["auto"]
    true_response: NDArray[np.float64] | None
    initial_weights: NDArray[np.float64] | None
    dtype: str
    references: int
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
    def is_tracked(self) -> bool:
        """Whether there is anything to estimate, and so a tracker beside the kernel."""
        return self.algorithm == "auto" or self.delay == "auto"

    @property
    def steered(self) -> bool:
        """Whether the supervisor sets the weights. Given μ and ε, `auto` is a bare equation."""
        return self.algorithm == "auto" and None in (self.step_size, self.regularization)


def make_config(
    *,
    taps: int | Literal["auto"] | None = None,
    samplerate: int = limits.DEFAULT_SAMPLERATE,
    algorithm: str = "auto",
    step_size: float | None = None,
    error_bound: float | None = None,
    regularization: float | None = None,
    reference_noise_var: float | None = None,
    observed_noise_var: float | None = None,
    forgetting: float = 0.99,
    shrink_threshold: float | None = None,
    noise_cap: bool = True,
    delay: int | Literal["auto"] | None = None,
    true_response: ArrayLike | None = None,
    initial_weights: ArrayLike | None = None,
    dtype: DTypeLike = "float32",
    references: int = 1,
) -> Config:
    """Fill in defaults, or raise a SettingError that names the setting and its range."""
    samplerate = whole("samplerate", samplerate, limits.MIN_SAMPLERATE, limits.MAX_SAMPLERATE)
    if not isinstance(algorithm, str) or algorithm not in limits.ALGORITHMS:
        raise _refusal("algorithm", f"one of {', '.join(limits.ALGORITHMS)}", algorithm)

    references = whole("references", references, 1, 2)
    chooses_taps = isinstance(taps, str) and taps == "auto"
    if chooses_taps:
        taps = None
    weights = _response("initial_weights", initial_weights, references)
    if taps is None and weights is not None:
        taps = len(weights)
    elif taps is None:
        taps = round(limits.DEFAULT_RESPONSE_SECONDS * samplerate)
    taps = whole("taps", taps, 1, limits.MAX_TAPS, alternative='"auto" or ')
    if weights is not None and len(weights) != taps:
        raise SettingError(f"initial_weights must hold taps = {taps} values, not {len(weights)}")

    truth = _response("true_response", true_response, references)
    if truth is not None and not truth.any():
        raise SettingError("true_response is all zeros, so NMSD has no meaning")

    if delay is None:
        delay = "auto" if algorithm == "auto" else 0
    if not (isinstance(delay, str) and delay == "auto"):
        delay = whole("delay", delay, 0, limits.MAX_DELAY, alternative='"auto" or ')

    if step_size is not None and not (_is_number(step_size) and 0 < step_size < 2):
        raise _refusal("step_size", "above 0 and below 2", step_size)
    if not (_is_number(forgetting) and 0 < forgetting < 1):
        raise _refusal("forgetting", "above 0 and below 1", forgetting)

    return Config(
        taps=taps,
        chooses_taps=chooses_taps,
        samplerate=samplerate,
        algorithm=algorithm,
        step_size=_level("step_size", step_size),
        error_bound=_level("error_bound", error_bound),
        regularization=_level("regularization", regularization),
        reference_noise_var=_level("reference_noise_var", reference_noise_var),
        observed_noise_var=_level("observed_noise_var", observed_noise_var),
        forgetting=float(forgetting),
        shrink_threshold=_level("shrink_threshold", shrink_threshold),
        noise_cap=truth_value("noise_cap", noise_cap),
        delay=delay,
        true_response=truth,
        initial_weights=weights,
        dtype=_dtype_name(dtype),
        references=references,
    )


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
