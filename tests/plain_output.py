"""The shadow rule as its equations read, one sample at a time: the twin of
ext/tracking/combining/output.c and ext/kernel/shadow.h, which say what each constant is for."""

from math import copysign, log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

GROUP, TINY = 16, 1e-200

# In seconds.
INSTANT, QUICK, SHORT_TERM, ABOUT_A_HOP = 0.001, 0.002, 0.004, 0.02
PEAK_SECONDS, FLOOR_WINDOW, SNAPSHOT_SECONDS, EVIDENCE_SECONDS = 0.05, 0.5, 0.004, 0.3
CROSSFADE_SECONDS, RELEASE_SECONDS, LEAST_CREDIT, MOST_CREDIT = 0.002, 0.0005, 0.0004, 0.07

# The evidence.
# The first is a setting of the kernel.
LEAST_LEAD, MOST_LEAD, BEHIND_WEIGHT, DIFFERENCED = 0.3, 10.0, 1.5, 0.2
HARM_WEIGHT, LEAST_HARM, MOST_HARM, ABOVE_FLOOR, LOST = 40.0, 0.1, 3.0, 10.0, 8.0
ABOVE_PASSED_NOISE = 4.0

# The guard.
LOUDEST, DISTRUSTED, CLEAR_OF_FLOOR, UNDER_PEAK, SLIGHT, STEEPEST = 1.15, 2.0, 3.0, 0.003, 8.0, 2.5


def clamped(x, low, high):
    return min(max(x, low), high)


def rate_for(seconds, per_second):
    return 1 / (1 + seconds * per_second)


def followed(power, sample, rate):
    return power + rate * (sample**2 - power)


class Level(NamedTuple):
    """The running power of a signal and of its first difference."""

    power: float = 0.0
    difference: float = 0.0
    last: float = 0.0

    def after(self, sample, rate):
        difference = followed(self.difference, sample - self.last, rate)
        return Level(followed(self.power, sample, rate), difference, sample)

    def raised(self, by):
        return Level(self.power + by, self.difference + by)


def louder(a, b):
    plain = log((a.power + TINY) / (b.power + TINY))
    differenced = log((a.difference + TINY) / (b.difference + TINY))
    return (1 - DIFFERENCED) * plain + DIFFERENCED * differenced


class Output:
    """Mixes the foreground's estimate with the shadow's, and guards the mixture."""

    def __init__(self, samplerate):
        self.samplerate = samplerate
        self.observed = self.foreground_error = self.older_error = Level()
        self.quick_observed = self.quick_error = Level()
        self.mean_older_error = self.evidence = self.share = 0.0
        self.mixture_power = self.mixture_peak = self.mixture_error = self.instant_power = 0.0
        self.least_errors, self.window_frames = [0.0, 0.0], 0
        self.credit = self.withheld = self.foreground_noise = 0.0

    def rate(self, seconds):
        return rate_for(seconds, self.samplerate)

    def group_rate(self, seconds):
        return rate_for(seconds, self.samplerate / GROUP)

    @property
    def leads(self):
        return self.evidence > LEAST_LEAD

    @property
    def lost(self):
        behind = self.older_error.power > LOST * self.foreground_error.power
        return behind and not self.leads and self.share == 0

    def gently(self, change, signal):
        """`change`, or less if a factor on `signal` that changed so much would click."""
        return min(change, STEEPEST * sqrt(self.quick_observed.difference) / (abs(signal) + TINY))

    def estimate(self, d, foreground, shadow, older, offset):
        short_term = self.rate(SHORT_TERM)
        if d + offset == 0 and d == self.observed.last:
            self.credit = 0.0
        self.observed = self.observed.after(d, short_term)
        self.foreground_error = self.foreground_error.after(d - foreground, short_term)
        self.older_error = self.older_error.after(d - older, short_term)
        self.mean_older_error = followed(self.mean_older_error, d - older, self.rate(ABOUT_A_HOP))

        ramp = self.gently(
            self.rate(CROSSFADE_SECONDS), (1 - self.withheld) * (shadow - foreground)
        )
        self.share = clamped(self.share + (ramp if self.leads else -ramp), 0, 1)
        y = (1 - self.share) * foreground + self.share * shadow

        self.mixture_power = followed(self.mixture_power, y, short_term)
        self.mixture_error = followed(self.mixture_error, d - y, short_term)
        self.instant_power = followed(self.instant_power, d, self.rate(INSTANT))
        self.quick_observed = self.quick_observed.after(d, self.rate(QUICK))
        self.quick_error = self.quick_error.after(d - y, self.rate(QUICK))
        return self.guarded(d + offset, y + offset)

    def trust(self):
        noise = max(min(self.least_errors), self.foreground_noise)
        doubtful = CLEAR_OF_FLOOR * noise + UNDER_PEAK * self.mixture_peak
        harsher = self.quick_error.difference > DISTRUSTED * self.quick_observed.difference
        if harsher or self.mixture_power <= doubtful:
            return 0
        return (1 - self.share) * (1 - doubtful / self.mixture_power)

    def guarded(self, d, y):
        trust, before = self.trust(), self.withheld
        if trust > 0 or self.mixture_error <= self.observed.power:
            self.withheld = max(before - self.gently(self.rate(RELEASE_SECONDS), y), 0)
        most = (LEAST_CREDIT + MOST_CREDIT * trust) * self.samplerate * self.instant_power
        allowed = min(self.credit, most) + LOUDEST * d**2
        e = d - (1 - self.withheld) * y
        if e**2 > allowed and y != 0:
            needed = 1 - (d - copysign(sqrt(allowed), e)) / y
            excess = e**2 / (SLIGHT * self.observed.power + TINY)
            if d != 0:
                needed = min(needed, before + self.gently(1, y) * (1 + excess * excess))
            self.withheld = clamped(needed, 0, 1)
            e = d - (1 - self.withheld) * y
        self.credit = max(allowed - e**2, 0)
        return d - e

    def follow_extremes(self):
        error = self.foreground_error.power
        self.window_frames += GROUP
        if self.window_frames > FLOOR_WINDOW * self.samplerate:
            self.least_errors, self.window_frames = [self.least_errors[1], error], 0
        self.least_errors[1] = min(self.least_errors[1], error)
        decayed = (1 - self.group_rate(PEAK_SECONDS)) * self.mixture_peak
        self.mixture_peak = max(self.mixture_power, decayed)

    def weigh_evidence(self, foreground_noise):
        self.foreground_noise = foreground_noise
        observed, foreground = self.observed, self.foreground_error
        passed, rate = ABOVE_PASSED_NOISE * foreground_noise, self.group_rate(EVIDENCE_SECONDS)
        noise = max(ABOVE_FLOOR * min(self.least_errors), passed)
        rival = Level(*map(min, observed, foreground))
        lead = louder(rival.raised(passed), self.older_error.raised(passed))
        lead = clamped(lead, -MOST_LEAD, MOST_LEAD)
        if self.leads:
            lead *= BEHIND_WEIGHT if lead < 0 else 1
            rate *= self.mixture_power / (self.mixture_power + noise + TINY)
        elif foreground.power > observed.power + noise:
            harm = louder(foreground, observed.raised(noise)) - LEAST_HARM
            lead += HARM_WEIGHT * clamped(harm, 0, MOST_HARM)
        self.evidence += rate * (lead - self.evidence)

    def forget_shadow(self):
        self.older_error, self.evidence = self.foreground_error, min(self.evidence, 0)


class Shadowed(NamedTuple):
    residual: np.ndarray
    weights: np.ndarray  # the last mixture of the two filters'
    updates: int
    shares: np.ndarray  # the shadow's, at each sample
    withheld: np.ndarray  # by the guard, at each sample
    restarts: int
    mean_older_error: float
    own_weights: np.ndarray  # the shadow's


def plain_shadow(
    reference,
    observed,
    foreground,
    samplerate,
    step_size,
    regularization,
    error_bound,
    reference_noise_var,
    tail=None,
    offset=0.0,
    foreground_noise=0.0,
):
    """Run a shadow that starts from `foreground`, which is (references, taps).

    `offset` is DC in the observed signal, which goes straight into the estimate.
    """
    frames, taps, s = len(observed), foreground.shape[1], reference_noise_var
    padded = np.pad(np.reshape(reference, (frames, -1)).T, [(0, 0), (taps - 1, 0)])
    tail = np.zeros(frames) if tail is None else tail
    w = newer = older = foreground = foreground.ravel()
    period = GROUP * (1 + int(SNAPSHOT_SECONDS * samplerate / GROUP))
    output, updates, restarts = Output(samplerate), 0, 0
    residual, shares, withheld = np.zeros((3, frames))
    for n, d in enumerate(observed - offset):
        u = padded[:, n : n + taps][:, ::-1].ravel()
        candidates = (u @ each + tail[n] for each in (foreground, w, older))
        residual[n] = observed[n] - output.estimate(d, *candidates, offset)
        shares[n], withheld[n] = output.share, output.withheld

        y = u @ w
        e = d - tail[n] - y
        if abs(e) > error_bound:
            updates += 1
            p, beyond = u @ u + regularization, e - copysign(error_bound, e)
            w = w + step_size * ((beyond - 2 * s * y / p) * u + s * w) / p

        if (n + 1) % GROUP == 0:
            output.follow_extremes()
            output.weigh_evidence(foreground_noise)
        if (n + 1) % period == 0:
            if output.lost:
                w = newer = foreground
                output.forget_shadow()
                restarts += 1
            older, newer = newer, w
    weights = (1 - output.share) * foreground + output.share * w
    return Shadowed(
        residual, weights, updates, shares, withheld, restarts, output.mean_older_error, w
    )


def changing_scene(taps, references, samplerate, dull=False):
    """A reference, its echo and the usual path, for 3 s and a few samples.

    The path is negated for a while, later a talker bursts in, and at the end the microphone is
    briefly muted. A `dull` reference moves so slowly that a quick change of gain would click.
    """
    rng, frames = np.random.default_rng(0), 3 * samplerate + 5
    seconds = np.arange(frames) / samplerate
    reference, path = (rng.standard_normal((references, size)) for size in (frames, taps))
    if dull:
        reference = lfilter([0.06], [1, -0.998], reference)
    path /= np.linalg.norm(path)
    echo = sum(np.convolve(*pair)[:frames] for pair in zip(reference, path, strict=True))

    def during(start, stop):
        return (start <= seconds) & (seconds < stop)

    near = np.where(during(2.2, 2.3), 3, 0.03) * rng.standard_normal(frames)
    observed = np.where(during(1.1, 1.3), -echo, echo) + near
    observed[during(2.9, 2.92)] = 0
    return np.ascontiguousarray(reference.T.squeeze()), observed, path
