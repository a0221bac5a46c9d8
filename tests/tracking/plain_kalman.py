"""The plain twin of ext/tracking/kalman: a whole hop at a time, in float64, with no scaling."""

import numpy as np
from numpy.fft import irfft, rfft

from .plain_combiner import Products

PROCESS_NOISE, PROCESS_NOISE_FLOOR, FIRST_VARIANCE = 0.08, 0.004, 0.01
PROMPT = 8
ERROR_SECONDS, LEVEL_SECONDS, LEAST_DECAY_SECONDS = 0.03, 3.0, 0.03


def power(spectra):
    return np.square(np.abs(spectra))


class PlainKalman:
    """Arrays are (references, partitions, bins). `noise` and `doubt` are (references, bins)."""

    def __init__(self, solved, noise, solved_variance, hop, samplerate):
        self.hop, self.seconds, self.taps = hop, hop / samplerate, solved.shape[1]
        self.count = -(-self.taps // hop)
        self.noise, self.solved_variance = hop * noise[:, None], solved_variance
        self.s = self.partitioned(solved)
        self.w, self.v = self.s.copy(), FIRST_VARIANCE * power(self.s)
        self.x, self.last_hop = np.zeros_like(self.s), np.zeros((len(solved), hop))
        decay = max(LEAST_DECAY_SECONDS, self.taps / samplerate / 7)
        shape = np.exp(-np.arange(self.count) * self.seconds / decay)[:, None]
        self.shape = shape / (shape.sum() * len(solved))
        self.hops, self.levels, self.psi, self.growth = 0, np.zeros(2), 0.0, 0.0
        self.highest_gain = 10 * np.square(solved).sum()

    def partitioned(self, weights):
        padded = np.pad(weights, [(0, 0), (0, self.count * self.hop - self.taps)])
        return rfft(padded.reshape(len(weights), self.count, self.hop), 2 * self.hop)

    def weights(self):
        return irfft(self.w)[..., : self.hop].reshape(len(self.w), -1)[:, : self.taps]

    def take(self, references, observed):
        """Compare the two estimates of a hop."""
        hop, self.before = self.hop, self.w.copy()
        self.hops += 1
        rate = max(self.seconds / LEVEL_SECONDS, 1 / self.hops)
        self.levels += rate * ([np.square(references).mean(), observed.var()] - self.levels)
        gain = self.levels[1] / self.levels[0]
        self.growth += (
            max(gain - self.highest_gain, 0)
            + PROCESS_NOISE * self.seconds * PROCESS_NOISE_FLOOR * gain
        )
        self.ceiling, self.highest_gain = 4 * gain, max(gain, min(self.highest_gain, 100 * gain))

        newest = rfft(np.hstack([self.last_hop, references]))
        self.x, self.last_hop = np.concatenate([newest[:, None], self.x[:, :-1]], 1), references
        s, k = (irfft((w * self.x).sum(axis=(0, 1)))[hop:] for w in (self.s, self.w))
        self.error = rfft(np.r_[np.zeros(hop), observed - k])
        self.expected = ((self.v + self.growth * self.shape) * power(self.x)).sum(axis=(0, 1))

        d, dd, ds = observed, np.diff(observed), np.diff(s)
        pairs = (d, d), (d, s), (s, s), (d, k), (s, k), (k, k), (dd, dd), (dd, ds), (ds, ds)
        spectra = (self.s, self.s), (self.s, self.w), (self.w, self.w)
        windowed = newest[:, 1:-1] - (newest[:, :-2] + newest[:, 2:]) / 2
        return Products(
            *(a @ b / hop for a, b in pairs),
            *((self.noise * (a * b.conj()).real).sum() / hop**2 for a, b in spectra),
            (self.solved_variance[:, 1:-1] * power(windowed)).sum() / 1.5 / (2 * hop**2),
        )

    def tail(self, solved, own):
        """What the later partitions of this mixture add to the next hop, after its last sample.

        Those beyond the prompt ones have not yet learned from the last hop.
        """
        w = np.concatenate([self.w[:, :PROMPT], self.before[:, PROMPT:]], axis=1)
        mixed = solved * self.s[:, 1:] + own * w[:, 1:]
        return irfft((mixed * self.x[:, :-1]).sum(axis=(0, 1)))[self.hop - 1 :]

    def learn(self, solved_gain):
        rate = max(1 - np.exp(-self.seconds / ERROR_SECONDS), 1 / self.hops)
        self.psi += rate * (power(self.error) - self.psi)
        v = np.minimum(
            self.v + self.growth * self.shape, self.ceiling * self.shape + 4 * power(self.w)
        )
        mu, held = v / (self.expected + 2 * self.psi), np.minimum(self.noise, power(self.x))
        target = solved_gain * self.s
        self.w = self.w + mu * (
            self.x.conj() * self.error + held * (target + (target - self.w) / 2)
        )
        left, process_noise = (
            np.maximum(1 - mu * power(self.x) / 2, 0.5),
            PROCESS_NOISE * self.seconds,
        )
        self.v, self.growth = (1 - process_noise) * left * v + process_noise * power(self.w), 0.0
        cut = self.partitioned(self.weights())
        for p in {0, 1 + self.hops % (self.count - 1) if self.count > 1 else 0}:
            self.w[:, p] = cut[:, p]

    def adopt(self, solved_gain):
        better = solved_gain * self.s
        self.w, self.v = better, np.maximum(self.v, power(better - self.w))
