"""Real FFTs along the last axis. Most sizes take the filter's own transform, which is vectorised
for the processor and three to six times as quick as SciPy's. The rest take NumPy's."""

from functools import lru_cache

import numpy as np
from numpy import fft

from ..._fft import Plan, can_transform
from ..._kernel import instruction_set
from .arrays import AnyArray, power_of_two

QUICK_SIZE = 150_000  # samples: a larger transform, or batch of them, outgrows the cache
_STEP = 512  # samples; the native transform takes multiples of it
_plan = lru_cache(maxsize=8)(Plan)

# glibc returns large blocks to the system, and faulting them in again costs more than transforming
# them. It keeps blocks up to the size of the largest that it has freed, so free one, untouched.
np.empty(30 << 20, np.uint8)


def quick_size(at_least: int, multiple_of: int = _STEP) -> int:
    """The next size that has no large prime factor. `multiple_of` is a power of two."""
    step = max(multiple_of, _STEP)
    return step * smooth_number(-(-int(at_least) // step), (3, 5))


@lru_cache(maxsize=1024)
def smooth_number(at_least: int, primes: tuple[int, ...] = (3, 5, 7, 11)) -> int:
    """The next whose odd factors are all among these. SciPy's is slow to import."""
    odd = [1]
    for prime in primes:
        for each in odd:  # which grows as it goes
            if each < at_least:
                odd.append(each * prime)
    return min(each * power_of_two(-(-at_least // each)) for each in odd)


def rfft(samples: AnyArray, size: int | None = None) -> AnyArray:
    """As `numpy.fft.rfft`: single precision stays single."""
    size = size or samples.shape[-1]
    if can_transform(size):
        return _plan(size, samples.dtype != np.float32, instruction_set()).forward(samples)
    return np.asarray(fft.rfft(samples, size))


def irfft(spectra: AnyArray, count: int | None = None) -> AnyArray:
    """The signals, of even length, that have these spectra; or only their first `count` samples."""
    size = 2 * (spectra.shape[-1] - 1)
    count = size if count is None else count
    if can_transform(size):
        is_single = spectra.dtype in (np.complex64, np.float32)
        return _plan(size, not is_single, instruction_set()).inverse(spectra, count)
    return np.asarray(fft.irfft(spectra)[..., :count])
