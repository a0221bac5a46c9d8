"""Estimation on a worker: what it may change, what it may not, and how it starts and ends."""

import os
import pickle
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from bcsm_rt import SettingError, StreamProcessor
from bcsm_rt.supervisor import supervisor
from benchmarks.trials import down_db

from ..takes import RATE, room, signals, sound, take

REVIEW = supervisor.update
SCRIPT = """
import os, threading, time, numpy as np
from bcsm_rt import StreamProcessor
from bcsm_rt.supervisor import supervisor
x = np.random.default_rng(0).standard_normal(64_000)
d = np.convolve(x, [0, 0.5, 0.2])[:-2]
"""


@pytest.fixture(scope="module")
def pair():
    return signals(take(sound("noise", 4), room(0.1), offset_seconds=0.3))


def in_blocks(processor, pair, size=500):
    starts = range(0, len(pair[1]), size)
    return np.hstack([processor.process(*(x[at : at + size] for x in pair)) for at in starts])


def run(script):
    command = [sys.executable, "-c", SCRIPT + textwrap.dedent(script)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_a_slow_worker_changes_no_bit(pair, monkeypatch):
    expected = StreamProcessor(1000, RATE).process(*pair)
    monkeypatch.setattr(supervisor, "update", lambda *given: (time.sleep(0.02), REVIEW(*given))[1])
    np.testing.assert_array_equal(in_blocks(StreamProcessor(1000, RATE), pair), expected)


def test_the_callers_thread_estimates_nothing(pair, monkeypatch):
    threads = []

    def review(*given):
        threads.append(threading.current_thread())
        return REVIEW(*given)

    monkeypatch.setattr(supervisor, "update", review)
    StreamProcessor(1000, RATE).process(*pair)
    assert threads
    assert threading.current_thread() not in threads


def test_realtime_never_waits_and_takes_a_late_result_when_it_comes(pair, monkeypatch):
    released, processor = threading.Event(), StreamProcessor(1000, RATE, realtime=True)
    monkeypatch.setattr(supervisor, "update", lambda *given: (released.wait(20), REVIEW(*given))[1])
    try:
        processor.process(*(x[: 2 * RATE] for x in pair))
        assert processor.metrics.estimated_nmsd_db is None
    finally:
        released.set()
    for at in range(2 * RATE, len(pair[1]), 256):
        residual = processor.process(*(x[at : at + 256] for x in pair))[1]
        if pending := processor._supervisor.pending:
            pending.job.result()
    assert down_db(pair[1][at:], residual) > 20


def test_realtime_gives_the_same_bits_while_the_worker_is_on_time(pair):
    processor, outputs = StreamProcessor(1000, RATE, realtime=True), []
    for at in range(0, len(pair[1]), 128):
        outputs.append(processor.process(*(x[at : at + 128] for x in pair)))
        if pending := processor._supervisor.pending:
            pending.job.result()
    np.testing.assert_array_equal(np.hstack(outputs), StreamProcessor(1000, RATE).process(*pair))


def test_realtime_is_checked_and_outlasts_a_reset_and_a_pickle():
    with pytest.raises(SettingError, match="realtime must be True or False"):
        StreamProcessor(realtime="yes")
    processor = StreamProcessor(16, realtime=True)
    processor.reset()
    assert pickle.loads(pickle.dumps(processor))._supervisor.realtime


def test_an_error_reaches_the_caller_once_and_the_stream_goes_on(pair, monkeypatch):
    processor, cut = StreamProcessor(1000, RATE), RATE
    with monkeypatch.context() as patch:
        patch.setattr(supervisor, "update", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError, match="estimation failed"):
            processor.process(*(x[:cut] for x in pair))
    assert processor.metrics.frames == cut
    residual = processor.process(*(x[cut:] for x in pair))[1]
    assert down_db(pair[1][-RATE:], residual[-RATE:]) > 20


def test_a_failing_job_does_not_stop_a_save(pair, monkeypatch):
    processor = StreamProcessor(1000, RATE)
    monkeypatch.setattr(supervisor, "update", lambda *_: 1 / 0)
    while not processor._supervisor.pending:
        processor.process(*(x[:256] for x in pair))
    assert pickle.loads(pickle.dumps(processor)).metrics == processor.metrics


def test_a_save_that_waits_for_the_worker_does_not_hold_up_a_realtime_stream(pair, monkeypatch):
    released, processor = threading.Event(), StreamProcessor(1000, RATE, realtime=True)
    monkeypatch.setattr(supervisor, "update", lambda *given: (released.wait(20), REVIEW(*given))[1])
    processor.process(*(x[:RATE] for x in pair))
    with ThreadPoolExecutor(1) as pool:
        saving = pool.submit(pickle.dumps, processor)
        time.sleep(0.1)
        processor.process(*(x[RATE : RATE + 256] for x in pair))
        assert not saving.done()
        released.set()
    assert pickle.loads(saving.result()).metrics.frames == RATE + 256


def test_without_threads_the_caller_estimates_and_a_realtime_stream_says_that_it_cannot():
    result = run("""
        def refuse(thread):
            raise RuntimeError("can't start new thread")
        threading.Thread.start = refuse
        print(StreamProcessor(64, 16_000).process(x, d)[1][-1000:].std() < 1e-3)
        StreamProcessor(64, 16_000, realtime=True).process(x, d)
    """)
    assert result.stdout == "True\n"
    assert "there is no worker: can't start new thread" in result.stderr


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_stream_goes_on_after_a_save_made_while_another_thread_forks():
    result = run("""
        import pickle
        from bcsm_rt.supervisor.worker import Job
        expected = StreamProcessor(64, 16_000).process(x, d)[1]
        Job.started(lambda: time.sleep(0.6))  # which the fork must wait for
        processor, cut = StreamProcessor(64, 16_000), 4096
        processor.process(x[:cut], d[:cut])
        forking = threading.Thread(target=lambda: os.fork() or os._exit(0))
        forking.start()
        time.sleep(0.1)
        pickle.dumps(processor)
        forking.join()
        StreamProcessor(64, 16_000).process(x, d)
        print(np.array_equal(processor.process(x[cut:], d[cut:])[1], expected[cut:]))
    """)
    assert result.stdout == "True\n"


def test_many_processors_on_many_threads_share_a_few_workers_and_keep_their_bits(pair):
    expected = np.array(StreamProcessor(300, RATE).process(*pair))
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda _: in_blocks(StreamProcessor(300, RATE), pair), range(8)))
    assert all(np.array_equal(each, expected) for each in found)
    workers = [thread for thread in threading.enumerate() if thread.name == "bcsm-rt worker"]
    assert 1 <= len(workers) <= 1 + os.cpu_count()


def test_no_thread_starts_until_there_is_work():
    result = run("""
        processor = StreamProcessor(64, 16_000)
        StreamProcessor(64, algorithm="bcsm-nlms").process(x, d)
        processor.process(x[:1000], d[:1000])
        print(threading.active_count())
        processor.process(x, d)
        print(threading.active_count())
    """)
    assert (result.stdout, result.stderr) == ("1\n2\n", "")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_parent_and_child_both_go_on_bit_for_bit_from_a_fork_with_work_under_way():
    result = run("""
        expected = StreamProcessor(64, 16_000).process(x, d)[1]
        review = supervisor.update
        supervisor.update = lambda *given: (time.sleep(0.03), review(*given))[1]
        processors, cut = [StreamProcessor(64, 16_000) for _ in range(3)], 4096
        for processor in processors:
            processor.process(x[:cut], d[:cut])
            assert not processor._supervisor.pending.job.is_done
        child = os.fork()
        for processor in processors:
            assert np.array_equal(processor.process(x[cut:], d[cut:])[1], expected[cut:])
        if child:
            print(os.waitpid(child, 0)[1])
    """)
    assert (result.stdout, result.stderr) == ("0\n", "")


@pytest.mark.parametrize(
    "work", ["time.sleep(1000)", "[fft.fft(np.ones(100_003)) for _ in range(10**6)]"]
)
def test_a_busy_worker_neither_holds_up_the_exit_nor_spoils_it(work):
    result = run(f"""
        from scipy import fft
        supervisor.update = lambda *_: {work}
        StreamProcessor(64, 16_000, realtime=True).process(x, d)
        time.sleep(0.1)
    """)
    assert (result.returncode, result.stderr) == (0, "")


def test_a_processor_still_works_in_a_later_exit_handler():
    result = run("""
        expected = StreamProcessor(64, 16_000).process(x, d)[1]
        import atexit
        atexit._run_exitfuncs()
        print(np.array_equal(StreamProcessor(64, 16_000).process(x, d)[1], expected))
    """)
    assert (result.stdout, result.stderr) == ("True\n", "")
