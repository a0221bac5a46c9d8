"""Slow work is spread over the stream, and is due at the same moment however early it ran."""

import numpy as np
import pytest

from bcsm_rt import StreamProcessor
from bcsm_rt.supervisor.job import Job, finished

from .takes import RATE, room, signals, sound, take

COST = 100_000


def work(steps, taken, cost=COST):
    for step in range(steps):
        taken.append(step)
        yield cost
    return "done"


def payments_until_due(job, amount, between=lambda job: None):
    for count in range(1, 1000):
        if job.pay(amount):
            return count
        between(job)
    raise AssertionError("never due")


def test_work_is_at_most_a_step_ahead_of_its_payments():
    taken = []
    job = Job(work(10, taken))
    for paid in range(COST // 4, 10 * COST, COST // 4):
        assert not job.pay(COST // 4)
        assert len(taken) == paid // COST + 1
    assert job.pay(COST // 4)
    assert job.result == "done"


@pytest.mark.parametrize("early", [Job.outcome, lambda job: job.work_ahead(2.5 * COST)])
def test_working_early_does_not_change_when_it_is_due(early):
    assert payments_until_due(Job(work(9, [])), COST // 2, early) == 18


def test_steps_that_claim_to_be_free_are_spread_too():
    assert payments_until_due(Job(work(100, [], cost=0)), 10_000) > 10


def test_finished_does_all_of_it():
    taken = []
    assert finished(work(5, taken)) == "done"
    assert len(taken) == 5


def test_short_blocks_share_the_work_of_a_hop(monkeypatch):
    """By the cost that the steps declare, which unlike their time is the same on every run."""
    work_ahead, costs = Job.work_ahead, []

    def counted(job, credit):
        before = job.debt
        work_ahead(job, credit)
        costs[-1] += job.debt - before

    monkeypatch.setattr(Job, "work_ahead", counted)
    reference, observed = signals(take(sound("noise", 3), room(0.3)))
    totals, peaks = [], []
    for size in (256, 16):
        processor, costs = StreamProcessor(2000, RATE), []
        for at in range(0, len(observed), size):
            costs.append(0)
            processor.process(reference[at : at + size], observed[at : at + size])
        totals.append(sum(costs))
        peaks.append(np.quantile([cost for cost in costs if cost], 0.9))
    assert totals[0] == totals[1]
    assert peaks[1] < peaks[0] / 3
