"""What the supervisor hands to the kernel."""

from typing import NamedTuple

from ..part import Array


class Settings(NamedTuple):
    """The fields of bcsm_settings in ext/kernel.h, in order."""

    step: float = 0.0
    bound: float = 0.0
    deadband: float = 0.0
    regularization: float = 0.0
    noise_var: float = 0.0
    noise_regularization: float = 0.0
    shrink_threshold: float = 0.0
    smoothing: float = 0.0
    error_regularization: float = 0.0
    noise_share: float = 0.0
    reference_offset: float = 0.0
    observed_offset: float = 0.0
    estimate_offset: float = 0.0
    decorrelation: float = 0.0
    estimate_limit: float = 0.0
    second_reference_offset: float = 0.0


class Placement(NamedTuple):
    """New weights for the kernel, and the lag of their first element."""

    weights: Array
    delay: int
