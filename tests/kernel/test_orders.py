"""An engine on a bare kernel: its orders do what the kernel's own methods do."""

import numpy as np
import pytest

from bcsm_rt._engine import Engine

from .bare import HOP, call_back, kernel_for, recursion, run, signals_for

SETTINGS = recursion("shadow")[1]


def engine_for(kernel, backlog=20, **changes):
    observed = len(kernel.hop_buffer) - 2
    wiring = {"outputs": 0, "reference_channel": 0, "observed_channel": observed, "playback": None}
    return Engine(
        kernel.filter, samplerate=16_000, fade_frames=0, backlog=backlog, **wiring | changes
    )


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("references", [1, 2])
def test_orders_give_the_bits_of_direct_calls(references, dtype):
    signals = [each.astype(dtype) for each in signals_for(21, 6 * HOP, references, "float32")]
    lent, direct = (kernel_for("auto", 21, references, dtype, max_delay=9) for _ in range(2))
    engine, rng = engine_for(lent), np.random.default_rng(5)
    for number, frames in enumerate(np.split(np.column_stack(signals), 6)):
        placement = (rng.standard_normal((references, 21)), number) if number % 2 else None
        settings, adapting = SETTINGS._replace(step=number / 10), number != 3
        assert engine.order(adapting, settings, placement=placement)
        for block in np.split(frames, [1, 100]):
            call_back(engine, block)

        if placement:
            direct.load_weights(*placement)
        direct.steer(settings)
        direct.freeze(not adapting)
        estimate, _ = run(direct, signals, number * HOP, (number + 1) * HOP)
        rows, *rest = engine.take()
        assert np.array_equal(rows, [*direct.hop_buffer, estimate])
        assert rest == [direct.status(), adapting, number + 1]
        (weights, delay, *_), obeyed = engine.weights()
        assert np.array_equal(weights, direct.read_weights())
        assert (delay, obeyed) == (direct.delay, number + 1)


def test_a_full_queue_refuses_orders_until_the_callback_has_run():
    engine = engine_for(kernel_for("nlms", 8))
    accepted = [engine.order(True) for _ in range(20)]
    assert accepted == [True] * 15 + [False] * 5
    call_back(engine, np.zeros((HOP, 2)))
    assert engine.take()[-1] == 15
    assert engine.order(True)


def test_reports_of_a_resumed_stream_end_on_the_kernels_hops():
    kernel = kernel_for("shadow", 8)
    run(kernel, signals_for(8, 100))
    engine = engine_for(kernel)
    call_back(engine, np.zeros((2 * HOP, 2)))
    engine.flush()
    found = [(rows.shape[1], status[0][0]) for rows, status, *_ in iter(engine.take, None)]
    assert found == [(HOP - 100, HOP), (HOP, 2 * HOP), (100, 2 * HOP + 100)]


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
        engine.order(True, placement=(np.zeros((1, 8)), 0))
