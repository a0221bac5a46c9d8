"""An engine on a bare kernel: its orders do what the kernel's own methods do."""

import numpy as np
import pytest

from bcsm_rt._engine import Engine

from .bare import HOP, call_back, kernel_for, recursion, run, signals_for

SETTINGS = recursion("shadow")[1]


def engine_for(kernel, backlog=20, **changes):
    observed = len(kernel.tape) - 2
    wiring = {"outputs": 0, "reference_channel": 0, "observed_channel": observed, "playback": None}
    return Engine(kernel, samplerate=16_000, fade_frames=0, backlog=backlog, **wiring | changes)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("references", [1, 2])
def test_tails_and_both_kinds_of_load_give_the_bits_of_direct_calls(references, dtype):
    signals = [each.astype(dtype) for each in signals_for(21, 6 * HOP, references, "float32")]
    lent, direct = (kernel_for("shadow", 21, references, dtype, max_delay=9) for _ in range(2))
    engine, rng = engine_for(lent), np.random.default_rng(5)
    for number, frames in enumerate(np.split(np.column_stack(signals), 6)):
        placement = rng.standard_normal((references, 21)), number, number % 2 == 1
        tail = None if number == 3 else (number * HOP, rng.standard_normal(HOP))
        assert engine.order(SETTINGS, True, placement, tail)
        for block in np.split(frames, [1, 100]):
            call_back(engine, block)

        (direct.load_foreground if placement[2] else direct.load_weights)(*placement[:2])
        if tail:
            direct.load_tail(*tail)
        estimate, _ = run(direct, signals, number * HOP, (number + 1) * HOP)
        rows, weights, counters, delay, _, placements, shadow = engine.take()
        assert np.array_equal(rows, [*direct.tape, estimate])
        assert np.array_equal(weights, direct.read_weights())
        assert (counters, delay, placements) == (direct.counters, number, number + 1)
        assert shadow == direct.shadow
    assert counters[-1] == 1


def test_a_burst_fills_the_ring_of_tails_and_one_too_far_ahead_is_ignored():
    engine = engine_for(kernel_for("shadow", 8))
    for number in range(9):
        assert engine.order(SETTINGS, False, None, (number * HOP, np.full(HOP, number + 1.0)))
    call_back(engine, np.zeros((9 * HOP, 2)))
    *served, stalled = iter(engine.take, None)
    assert [set(rows[-1]) for rows, *_ in served] == [{number + 1} for number in range(8)]
    assert stalled[2][-1] == 1


def test_reports_of_a_resumed_stream_end_on_the_kernels_hops():
    kernel = kernel_for("shadow", 8)
    run(kernel, signals_for(8, 100))
    engine = engine_for(kernel)
    call_back(engine, np.zeros((2 * HOP, 2)))
    engine.flush()
    found = [(rows.shape[1], counters[0]) for rows, _, counters, *_ in iter(engine.take, None)]
    assert found == [(HOP - 100, HOP), (HOP, 2 * HOP), (100, 2 * HOP + 100)]


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("references", [1, 2])
def test_the_past_holds_the_references_since_the_engine_began_though_reports_are_lost(
    references, dtype
):
    kernel = kernel_for("shadow", 8, references, dtype)
    run(kernel, signals_for(8, 100, references, dtype))
    engine = engine_for(kernel, backlog=2)
    frames = np.column_stack(signals_for(8, 9 * HOP, references, "float32"))
    frames[7, 0] = np.nan
    for block in np.split(frames, [1, 300]):
        call_back(engine, block)
    assert len(list(iter(engine.take, None))) < 9
    expected = np.pad(np.nan_to_num(frames[:, :-1].T), [(0, 0), (150, 0)])
    assert np.array_equal(engine.past(-50, 100 + 9 * HOP), expected)


def test_the_past_wraps_round_and_what_was_overwritten_is_silent():
    held, count = 2**19, 2**19 + 3 * HOP
    engine, ramp = engine_for(kernel_for("nlms", 1, step=0)), np.arange(1.0, count + 1)
    call_back(engine, np.column_stack([ramp, ramp]))
    (past,) = engine.past(0, count)
    assert not past[: count - held].any()
    assert np.array_equal(past[HOP - held :], ramp[HOP - held :])


def test_stereo_playback_goes_to_two_outputs_and_is_the_two_references():
    tune = np.random.default_rng(6).uniform(-1, 1, (100, 2)).astype(np.float32)
    wiring = {"outputs": 2, "reference_channel": None, "observed_channel": 0}
    engine = engine_for(kernel_for("shadow", 8, 2), playback=tune, **wiring)
    played = call_back(engine, np.zeros((HOP, 1)), outputs=2)
    assert np.array_equal(played, np.resize(tune, (HOP, 2)))
    assert np.array_equal(engine.take()[0][:2], played.T)


@pytest.mark.parametrize(
    ("shape", "outputs", "cause"),
    [((9,), 2, "each reference"), ((9, 2), 1, "two outputs"), ((9, 3), 2, "must be")],
)
def test_playback_that_does_not_fit_is_refused(shape, outputs, cause):
    kernel, playback = kernel_for("shadow", 8, 2), np.ones(shape, np.float32)
    with pytest.raises(ValueError, match=cause):
        engine_for(kernel, playback=playback, outputs=outputs, reference_channel=None)


def test_an_order_that_does_not_fit_is_refused():
    engine = engine_for(kernel_for("shadow", 8, 2))
    with pytest.raises(ValueError, match=r"shape \(2, 8\)"):
        engine.order(SETTINGS, True, (np.zeros((1, 8)), 0, False), None)
    with pytest.raises(ValueError, match="multiple of"):
        engine.order(SETTINGS, True, None, (7, np.zeros(HOP)))
