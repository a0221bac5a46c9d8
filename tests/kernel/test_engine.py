"""The native callback, called as PortAudio would call it, with no device."""

import copy
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from bcsm_rt import StreamProcessor
from bcsm_rt._engine import Engine
from bcsm_rt.live.processor import HopReport, LiveProcessor
from bcsm_rt.metrics import nmsd_db
from bcsm_rt.simulate import noisy_scenario, random_path, speech_like
from bcsm_rt.supervisor import supervisor
from bcsm_rt.supervisor.filtering import Status

from .bare import call_back

RATE = 16_000
LONG = 4000


class Rig:
    """A processor lent to an engine, with the test as both device and pump."""

    def __init__(
        self, outputs=0, playback=None, fade=0, backlog=1000, resumed=None, waits=True, **options
    ):
        """Its device runs faster than real time, so by default it `waits` for the worker."""
        self.processor = (
            LiveProcessor.taking_over(resumed)
            if resumed
            else LiveProcessor(samplerate=RATE, **options)
        )
        self.hop, self.outputs = self.processor.native.hop_buffer.shape[1], outputs
        self.engine = Engine(
            self.processor.native,
            samplerate=RATE,
            outputs=outputs,
            reference_channel=0 if playback is None else None,
            observed_channel=1,
            playback=playback,
            fade_frames=fade,
            backlog=backlog,
        )
        self.processor.lend(self.engine, realtime=not waits)

    def call(self, frames, status=0):
        return call_back(self.engine, frames, self.outputs, status)

    def reports(self):
        return [HopReport(*fields) for fields in iter(self.engine.take, None)]

    def run(self, frames, late_hops=0):
        """Supervise each hop `late_hops` after it has passed. Returns the residual."""
        reports = []
        for number, hop in enumerate(frames.reshape(-1, self.hop, 2)):
            self.call(hop)
            reports += self.reports()
            if number >= late_hops:
                self.processor.supervise(reports[number - late_hops])
            self.processor.send_orders()
        return np.concatenate([report.signals[2] for report in reports])


def counters(report):
    return Status.of(report.status).counters


def echo(frames, delay=0, reference_snr_db=20, speech=True):
    rng = np.random.default_rng(0)
    source = speech_like(frames, rng) if speech else 0.1 * rng.standard_normal(frames)
    path = np.pad(random_path(32, rng), (delay, 0))
    scenario = noisy_scenario(source, path, rng, reference_snr_db=reference_snr_db)
    return np.float32([scenario.reference, scenario.observed]).T, path


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_blocks_of_any_size_give_the_bits_of_a_stream_processor(dtype):
    options = {"taps": 131, "algorithm": "nlms", "dtype": dtype}
    frames, _ = echo(9001)
    frames[4000] = np.nan, np.inf
    rig = Rig(**options)
    for block in np.split(frames, np.sort(np.random.default_rng(1).integers(0, 9001, 40))):
        rig.call(block)
    rig.engine.flush()
    reports = rig.reports()

    processor = StreamProcessor(samplerate=RATE, **options)
    estimate, residual = processor.process(*frames.T)
    signals = np.hstack([report.signals for report in reports])
    assert np.array_equal(signals[2:], [residual, estimate])
    rig.processor.take_back()
    assert np.array_equal(rig.processor.weights, processor.weights)
    assert rig.processor.metrics == processor.metrics
    assert counters(reports[-1]).bad_samples == 2


@pytest.mark.parametrize(
    ("algorithm", "taps"), [("auto", 128), ("auto", "auto"), ("bcsm-nlms", 128), ("sm-nlms", 128)]
)
def test_a_prompt_supervisor_steers_exactly_as_it_does_for_files(algorithm, taps):
    options = {"taps": taps, "algorithm": algorithm, "delay": "auto"}
    frames, _ = echo(65_536, delay=900)
    rig, processor = Rig(**options), StreamProcessor(samplerate=RATE, **options)
    assert np.array_equal(rig.run(frames), processor.process(*frames.T)[1])
    assert rig.processor.metrics == processor.metrics
    assert np.array_equal(rig.processor.impulse_response, processor.impulse_response)
    assert processor.delay > 0


@pytest.mark.parametrize("late_hops", [1, 8])
def test_a_late_supervisor_still_finds_the_delay_and_the_path(late_hops):
    frames, path = echo(98_304, delay=900, reference_snr_db=60, speech=False)
    rig = Rig(taps=128)
    residual = rig.run(frames, late_hops)
    assert nmsd_db(rig.processor.impulse_response, path, rig.processor.delay) < -25
    assert residual[-RATE:].var() < 0.01 * frames[-RATE:, 1].var()


def ringing(frames, delay=300, seed=0):
    """Noise through a path that is far longer than the kernel's head."""
    rng = np.random.default_rng(seed)
    decay = np.geomspace(1, 0.02, 3300) * np.random.default_rng(9).standard_normal(3300)
    source, path = 0.1 * rng.standard_normal(frames), np.pad(0.03 * decay, (delay, 0))
    observed = signal.oaconvolve(source, path)[:frames] + 1e-4 * rng.standard_normal(frames)
    return np.float32([source, observed]).T, path


@cache
def _converged():
    processor = StreamProcessor(LONG, RATE, reference_noise_var=0)
    processor.process(*ringing(4 * RATE + 100, seed=1)[0].T)
    return processor


class Room:
    """A rig that has resumed from a converged filter with a tail, and has run for a while."""

    def __init__(self, delay=300, hops=48):
        self.rig = Rig(resumed=copy.deepcopy(_converged()))
        self.processor, self.hop = self.rig.processor, self.rig.hop
        self._frames, self.path = ringing(300 * self.hop, delay)
        self.rig.call(self.next(self.hop - self.processor.metrics.frames % self.hop))
        self.catch_up(self.rig.reports())
        self.run(hops)

    def next(self, frames):
        taken, self._frames = self._frames[:frames], self._frames[frames:]
        return taken

    def run(self, hops, late_hops=0):
        """The residual of each hop, in dB of the observed signal."""
        frames = self.next(hops * self.hop)
        residual = self.rig.run(frames, late_hops).reshape(hops, -1)
        return 10 * np.log10(np.square(residual).mean(axis=1) / frames[:, 1].var())

    def catch_up(self, reports):
        for report in reports:
            self.processor.supervise(report)
            self.processor.send_orders()

    def end(self):
        self.rig.engine.flush()
        for report in self.rig.reports():
            self.processor.supervise(report)
        self.processor.take_back()

    @property
    def error_db(self):
        return nmsd_db(self.processor.impulse_response, self.path, self.processor.delay)


def test_a_resumed_stream_takes_no_old_audio_for_the_past_of_the_new():
    room = Room(hops=24)
    before = nmsd_db(_converged().impulse_response, room.path, _converged().delay)
    assert room.error_db < before + 1 < -45
    assert room.run(4).max() < -40


def test_a_resumed_stream_finds_the_path_behind_another_round_trip():
    room = Room(delay=1100, hops=80)
    assert room.error_db < -45
    assert room.run(4).max() < -40
    assert not room.processor.measurement.findings


@pytest.mark.parametrize("lost", [False, True], ids=["caught up", "lost"])
def test_a_stalled_supervisor_costs_nothing(lost):
    room = Room()
    room.rig.call(room.next(100 * room.hop))
    reports = room.rig.reports()
    assert max(report.signals[2].var() / report.signals[1].var() for report in reports) < 1e-4

    room.catch_up(reports[-1:] if lost else reports)
    assert room.run(24).max() < -40
    assert room.error_db < -45
    assert not room.processor.measurement.findings


@pytest.mark.parametrize("block", [100, 2048, 8192])
def test_a_callback_of_any_length_keeps_the_tail(block):
    room = Room()
    for _ in range(16_384 // block):
        room.rig.call(room.next(block))
        room.catch_up(reports := room.rig.reports())
        assert all(report.signals[2].var() < 1e-4 * report.signals[1].var() for report in reports)


def test_with_no_supervisor_at_all_the_filter_still_learns():
    rig = Rig(taps=LONG, delay=0)
    rig.call(ringing(5 * RATE)[0])
    observed, residual = np.hstack([report.signals[1:3] for report in rig.reports()[-30:]])
    assert residual.var() < 1e-3 * observed.var()


def test_an_error_on_the_worker_is_kept_and_the_take_goes_on(monkeypatch):
    room = Room()
    with monkeypatch.context() as patch:
        patch.setattr(supervisor, "update", lambda *_: 1 / 0)
        assert room.run(160).max() < -40
    assert isinstance(room.processor.failure, ZeroDivisionError)
    assert room.run(80).max() < -40
    assert room.error_db < -45


def test_adapting_reads_as_it_was_set_while_older_reports_come_in(monkeypatch):
    room, seen = Room(), []
    room.processor.adapting = False
    room.run(2)
    room.rig.call(room.next(4 * room.hop))
    room.processor.adapting = True
    monkeypatch.setattr(
        supervisor.Supervisor, "catch_up", lambda _: seen.append(room.processor.adapting)
    )
    room.catch_up(room.rig.reports())
    assert seen == [True] * 4


def test_hops_that_are_lost_before_the_path_is_found_only_put_that_off():
    rig = Rig(taps=LONG, reference_noise_var=0)
    frames, path = ringing(140 * rig.hop)
    rig.call(frames[: 12 * rig.hop])
    rig.processor.supervise(rig.reports()[-1])
    rig.run(frames[12 * rig.hop :])
    assert nmsd_db(rig.processor.impulse_response, path, rig.processor.delay) < -45


def test_a_frozen_filter_keeps_its_tail_and_learns_nothing():
    room = Room()
    room.processor.adapting = False
    room.run(2)
    before = room.processor.weights, room.processor.impulse_response
    assert room.run(16).max() < -40
    talk = room.next(16 * room.hop) + np.float32([0, 1]) * echo(16 * room.hop)[0]
    room.rig.run(talk)
    np.testing.assert_array_equal((room.processor.weights, room.processor.impulse_response), before)
    room.processor.adapting = True
    assert room.run(24).max() < -40
    assert room.error_db < -45


def test_a_reset_forgets_the_tail_too_and_learns_the_path_again():
    room = Room()
    room.processor.reset()
    room.processor.send_orders()
    assert not room.processor.weights.any()
    left = room.run(128)
    assert left[0] == pytest.approx(0, abs=1.5)
    assert left[-8:].max() < -40
    assert room.error_db < -45


@pytest.mark.parametrize("frozen", [False, True])
def test_what_is_saved_after_the_end_goes_on_as_a_stream_processor(tmp_path, frozen):
    room = Room()
    room.processor.adapting = not frozen
    room.run(2)
    room.rig.call(room.next(100))
    room.end()
    room.processor.save(tmp_path / "state")
    resumed, frames = StreamProcessor.load(tmp_path / "state"), room.next(16 * room.hop)
    assert resumed.adapting != frozen
    np.testing.assert_array_equal(resumed.impulse_response, room.processor.impulse_response)
    residual = resumed.process(*frames.T)[1]
    np.testing.assert_array_equal(residual, room.processor.process(*frames.T)[1])
    assert residual.var() < 1e-4 * frames[:, 1].var()


def test_what_is_saved_before_the_start_opens(tmp_path):
    LiveProcessor(LONG, RATE).save(tmp_path / "state")
    assert StreamProcessor.load(tmp_path / "state").taps == LONG


def test_a_full_ring_drops_and_counts_hops_while_the_filter_goes_on():
    rig = Rig(taps=32, algorithm="nlms", backlog=3)
    frames, _ = echo(11 * rig.hop)
    rig.call(frames[: 10 * rig.hop])
    assert [counters(report).frames // rig.hop for report in rig.reports()] == [1, 2, 3]
    assert rig.engine.dropped_frames == 7 * rig.hop

    rig.call(frames[10 * rig.hop :])
    residual = StreamProcessor(32, RATE, algorithm="nlms").process(*frames.T)[1]
    assert np.array_equal(rig.reports()[0].signals[2], residual[-rig.hop :])


def test_lost_hops_are_a_gap_for_as_long_as_the_taps_reach_back_to_them():
    rig = Rig(taps=32, delay=10)
    rig.call(echo(5 * rig.hop)[0])
    for number, report in enumerate(rig.reports()):
        if number != 2:
            rig.processor.supervise(report)
    assert rig.processor._supervisor.history.audio.gaps == ((2 * rig.hop, 3 * rig.hop + 42),)


def test_a_reset_outlasts_older_reports_and_a_full_queue_of_orders():
    rig = Rig(taps=32, algorithm="nlms")
    rig.call(echo(4 * rig.hop, speech=False)[0])
    for _ in range(40):
        rig.processor.adapting = True
        rig.processor.send_orders()
    rig.processor.reset()
    rig.processor.send_orders()
    for report in rig.reports():
        rig.processor.supervise(report)
    assert not rig.processor.weights.any()

    rig.processor.adapting = False
    rig.run(np.zeros((2 * rig.hop, 2)))
    rig.call(np.ones((rig.hop, 2)))
    assert not rig.reports()[-1].signals[3].any()


def test_playback_loops_fades_at_both_ends_and_is_the_reference():
    tune = np.linspace(0.1, 0.5, 300, dtype=np.float32)
    rig = Rig(outputs=2, playback=tune, fade=100, taps=8, algorithm="nlms")
    rig.engine.end = 1000
    played = np.vstack([rig.call(np.zeros((130, 2))) for _ in range(9)])
    rig.engine.flush()

    gain = played[:1000, 0] / np.resize(tune, 1000)
    assert gain[0] == gain[-1] == 0
    assert (np.diff(gain[:100]) > 0).all()
    assert (gain[100:900] == 1).all()
    assert (np.diff(gain[900:]) < 0).all()
    assert not played[1000:].any()
    assert np.array_equal(played[:, 0], played[:, 1])
    assert np.array_equal(np.hstack([each.signals[0] for each in rig.reports()]), played[:1000, 0])


def test_the_monitor_plays_the_residual_within_full_scale():
    rig = Rig(outputs=1, taps=32, algorithm="nlms")
    frames = 30 * echo(2048, speech=False)[0]
    residual = StreamProcessor(32, RATE, algorithm="nlms").process(*frames.T)[1]
    assert np.abs(residual).max() > 1
    assert np.array_equal(rig.call(frames)[:, 0], residual.clip(-1, 1))


def test_xruns_are_counted_and_a_closed_engine_plays_silence():
    rig = Rig(outputs=1, taps=8)
    input_overflow, output_underflow, priming = 2, 4, 16
    for status in (0, input_overflow, output_underflow, priming):
        rig.call(np.ones((64, 2)), status)
    rig.engine.close()
    assert not rig.call(np.ones((64, 2))).any()
    assert (rig.engine.xruns, rig.engine.frames) == (2, 256)


@pytest.mark.skipif(not (shutil.which("cc") and shutil.which("nm")), reason="needs cc and nm")
def test_the_audio_thread_links_to_nothing_that_could_block(tmp_path):
    ext = Path(__file__).parents[2] / "ext"
    sources = [ext / "live/callback.c", ext / "kernel/isa/portable.c", ext / "fft/fft.c"]
    command = ["cc", "-O0", "-r", "-nostdlib", "-I", ext, *sources, *ext.glob("tracking/**/*.c")]
    subprocess.run([*command, "-o", tmp_path / "all.o"], check=True)
    listing = subprocess.check_output(["nm", "-u", tmp_path / "all.o"], text=True)
    needed = {line.split()[-1].lstrip("_") for line in listing.splitlines()}
    of_the_compiler = ("stack_chk", "aarch64_", "GLOBAL_OFFSET", "mem", "bzero", "popcount")
    arithmetic = {"copysign", "cos", "exp", "expm1", "floor", "fma", "log", "rint", "sin", "sqrt"}
    others = {name for name in needed - arithmetic if not name.startswith(of_the_compiler)}
    assert others == {"clock_gettime"}
