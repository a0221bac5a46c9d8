"""A signal's DC, from its mean hop by hop."""

_MEMORY_SECONDS = 1.0
_MIN_HOPS = 6
_NEGLIGIBLE = 1e-3


class Offset:
    """`value` stays zero until the mean proves steady."""

    def __init__(self, hop_seconds: float) -> None:
        self._memory = max(round(_MEMORY_SECONDS / hop_seconds), _MIN_HOPS + 1)
        self.mean = self.square = self.power = self.value = 0.0
        self.hops = 0

    def update(self, mean: float, power: float) -> None:
        if mean == 0 and power == 0:  # digital silence has no offset, and says nothing of one
            self.value = 0.0
            return
        self.hops = min(self.hops + 1, self._memory)
        self.mean += (mean - self.mean) / self.hops
        self.square += (mean * mean - self.square) / self.hops
        self.power += (power - self.power) / self.hops
        steady = self.mean**2 > max(0.6 * self.square, _NEGLIGIBLE * self.power)
        self.value = self.mean if steady and self.hops >= _MIN_HOPS else 0.0
