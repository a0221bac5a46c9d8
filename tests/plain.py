"""The algorithms as their equations read, one sample at a time: what the kernel must equal."""

import numpy as np


def plain_filter(
    reference,
    observed,
    taps,
    algorithm,
    step_size,
    regularization,
    error_bound=0.0,
    reference_noise_var=None,
    forgetting=0.99,
    shrink_threshold=0.0,
    regularization_per_noise=0.0,
):
    """Return the residual, the last weights and the number of updates.

    With a reference of (frames, 2), u and w are both channels' taps end to end.
    """
    padded = np.pad(np.reshape(reference, (len(observed), -1)).T, [(0, 0), (taps - 1, 0)])
    w, residual, updates = np.zeros(len(padded) * taps), np.zeros(len(observed)), 0
    s, mean_error, mean_norm = reference_noise_var, 0.0, 0.0
    for n, d in enumerate(observed):
        u = padded[:, n : n + taps][:, ::-1].ravel()
        y = u @ w
        e = residual[n] = d - y
        if algorithm == "bcsm-nlms" and reference_noise_var is None:
            shrunk = max(abs(e) - shrink_threshold, 0)
            mean_error = forgetting * mean_error + (1 - forgetting) * shrunk**2
            mean_norm = forgetting * mean_norm + (1 - forgetting) * (w @ w)
            s = mean_error / mean_norm if mean_norm else 0.0
        if algorithm != "nlms" and abs(e) <= error_bound:
            continue
        updates += 1
        p = u @ u + regularization + regularization_per_noise * (s or 0)
        beyond = e - error_bound * np.sign(e)
        if algorithm == "nlms":
            w = w + step_size * e * u / p
        elif algorithm == "sm-nlms":
            w = w + step_size * beyond * u / p
        elif algorithm == "bcsm-nlms":
            w = w + step_size * (e * u + s * w) / p
        else:
            w = w + step_size * ((beyond - 2 * s * y / p) * u + s * w) / p
    return residual, w, updates


# One setting of each recursion, with nothing left for the supervisor to choose.
RECURSIONS = {
    "nlms": {"algorithm": "nlms"},
    "sm-nlms": {"algorithm": "sm-nlms", "error_bound": 0.2},
    "I": {"algorithm": "bcsm-nlms", "error_bound": 0.2, "reference_noise_var": 0.04},
    "II": {"algorithm": "bcsm-nlms", "error_bound": 0.2, "shrink_threshold": 1.5},
    "auto": {"algorithm": "auto", "error_bound": 0.2, "reference_noise_var": 0.04},
}
RECURSIONS = {
    name: {"step_size": 0.3, "regularization": 2.0, **settings}
    for name, settings in RECURSIONS.items()
}


def noisy_pair(taps, frames, seed=0):
    """A white reference with noise at −14 dB, and its echo through a random unit-norm path."""
    rng = np.random.default_rng(seed)
    clean, path = rng.standard_normal(frames), rng.standard_normal(taps)
    path /= np.linalg.norm(path)
    observed = np.convolve(clean, path)[:frames] + 0.03 * rng.standard_normal(frames)
    return clean + 0.2 * rng.standard_normal(frames), observed, path


def noisy_stereo(taps, frames):
    """Two related references as (frames, 2), the sum of their echoes, and the two paths."""
    (left, first, near), (other, second, far) = (noisy_pair(taps, frames, seed) for seed in (0, 1))
    observed = first + second + 0.5 * np.convolve(left, far)[:frames]
    return np.column_stack([left, other + 0.5 * left]), observed, np.array([near, far])
