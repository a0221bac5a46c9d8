"""Long work, cut into steps and spread over the stream so that no one call is slow.

A piece of work is a generator that yields the cost of each step, roughly the number of samples
that it transformed. It reads only snapshots, so its result does not depend on when it runs.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

Result = TypeVar("Result")
Work = Generator[int, None, Result]

# What Python itself adds to any step.
_LEAST_COST = 8_000


def finished(work: Work[Result]) -> Result:
    """Do all of it now."""
    job = Job(work)
    return job.outcome()


@dataclass
class Job(Generic[Result]):
    """Work that is due once the stream has paid its cost, however early it was really done."""

    work: Work[Result] | None
    result: Result | None = None
    debt: int = 0
    """The cost of the steps so far, less what has been paid."""

    def pay(self, amount: int) -> bool:
        """Work as far as the payments reach. True if the result is now due."""
        self.debt -= amount
        self.work_ahead(0)
        return self.work is None and self.debt <= 0

    def work_ahead(self, credit: float) -> None:
        """Take the steps that a payment of `credit` would call for."""
        while self.work is not None and self.debt <= credit:
            try:
                # Wild audio may overflow. Results are checked for that, and need no warning.
                with np.errstate(all="ignore"):
                    self.debt += max(next(self.work), _LEAST_COST)
            except StopIteration as end:
                self.work, self.result = None, end.value

    def outcome(self) -> Result:
        """Finish the work. That does not change when the result is due."""
        self.work_ahead(float("inf"))
        return self.result  # type: ignore[return-value]
