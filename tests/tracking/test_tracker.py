"""The native tracker against its plain twins, hop by hop, with no supervisor."""

import numpy as np
import pytest
from scipy import signal

from bcsm_rt._filter import MARGIN, Filter, Path
from bcsm_rt._kernel import Kernel
from bcsm_rt.estimation.delay.model import DelayModel
from bcsm_rt.estimation.dsp.audio import Audio
from bcsm_rt.estimation.dsp.fractional_delay import delayed, sincs
from bcsm_rt.supervisor.filtering import Status, Weights

from .plain_combiner import ChangeDetector, Combiner
from .plain_kalman import PlainKalman

pytestmark = pytest.mark.usefixtures("instruction_set")
RATE, HOP, HOPS = 8000, 256, 160
FACTS = {"solved_frames": 4 * RATE, "first_frame": 0, "onset": 0, "usual_error": 1e-6}


def path_of(weights, model, noise=0.0, **facts):
    by_bin = np.ones((len(weights), HOP + 1))
    usual = {"has_solved": weights.any(), "has_jumped": False, "stands_in": False, **FACTS}
    return Path(
        weights, noise * by_bin, 1e-4 * by_bin, model=vars(model), white_noise=0, **usual | facts
    )


def filter_for(weights, model, noise=0.0, most_taps=None):
    """Its kernel never updates, so that it never leads."""
    references, taps = weights.shape
    most_taps = most_taps or taps
    head = HOP + 2 * MARGIN if most_taps > HOP else taps
    kernel = Kernel(head, 2000, "shadow", "float64", HOP, references)
    native = Filter(kernel, RATE, most_taps, sincs(), bound=np.inf)
    native.start(path_of(weights, model, noise))
    return native


def scene(references, taps, model, event=None, noise=0.0):
    """Rows of the references and the observed signal, and the path. Half way, `event` happens."""
    rng, frames = np.random.default_rng(0), HOPS * HOP
    clean = signal.lfilter([0.1], [1, -0.7], rng.standard_normal((references, frames)))
    paths = rng.standard_normal((2, references, taps)) * np.geomspace(1, 0.03, taps) / taps**0.5
    aligned = model.aligned(Audio.of(np.float32([*clean, clean[0]])), 0, frames)
    echo, other = (signal.fftconvolve(aligned, h, axes=1)[:, :frames].sum(axis=0) for h in paths)
    later = slice(frames // 2, None)
    if event == "talker":
        echo[later][: 20 * HOP] += 0.1 * rng.standard_normal(20 * HOP)
    elif event is not None:
        echo[later] = {"new path": other, "louder": 3 * echo, "mute": 0 * echo}[event][later]
    noisy = clean + noise**0.5 * rng.standard_normal(clean.shape)
    return np.float32([*noisy, echo + 1e-3 * rng.standard_normal(frames)]), paths[0]


def process(native, rows):
    rows = np.float64(rows)
    return np.array(native.process(np.ascontiguousarray(rows[:-1].T.squeeze()), rows[-1].copy()))


def assert_near(found, expected, scale, tolerance=2e-3):
    assert np.abs(np.subtract(found, expected)).max() <= tolerance * scale


CASES = {
    "from nothing": (1, 900, DelayModel(40), None, 0, 0),
    "many partitions": (1, 2900, DelayModel(40), None, 0, 0),
    "one partition": (1, 100, DelayModel(0), "talker", 0, 0),
    "two references": (2, 600, DelayModel(40), "talker", 1, 0),
    "a noisy reference": (1, 900, DelayModel(40), None, 1, 1e-3),
    "drift": (1, 900, DelayModel(40.3, 2e-4), None, 1, 0),
    "a new path": (1, 600, DelayModel(40), "new path", 1, 0),
    "a step in gain": (1, 600, DelayModel(40), "louder", 1, 0),
    "a mute": (1, 600, DelayModel(40), "mute", 1, 0),
}


@pytest.mark.parametrize(
    ("references", "taps", "model", "event", "known", "noise"), CASES.values(), ids=CASES
)
def test_each_hop_matches_the_plain_twins(references, taps, model, event, known, noise):
    rows, truth = scene(references, taps, model, event, noise)
    solved, by_bin = known * truth, np.ones((references, HOP + 1))
    native, alarms = filter_for(solved, model, noise), []
    kalman = PlainKalman(solved, noise * by_bin, 1e-4 * by_bin, HOP, RATE)
    combiner, changes, last_tail = Combiner(HOP / RATE), ChangeDetector(HOP, RATE), 0
    if known:
        combiner.trust_solved()
        changes.is_proven = True

    for now in range(HOP, HOPS * HOP + 1, HOP):
        process(native, rows[:, now - HOP : now])
        aligned = model.aligned(Audio.of(rows[:, :now]), now - HOP, now)
        products = kalman.take(np.float64(aligned), np.float64(rows[-1, now - HOP : now]))
        is_lost = combiner.update(products)
        leads = native.kernel.export_state()["output.shadow_share"] > 0
        alarm = changes.update(products, combiner.gain, leads, known * 4 * RATE, 1e-6, now)
        kernel, status = native.kernel.export_state(), Status.of(native.status())
        assert (status.alarm or ())[:4] == (alarm or ())[:4]
        assert (status.absence, status.gain_in_doubt) == (changes.absence, changes.gain_in_doubt)
        alarms.append(alarm)

        (kalman.adopt if is_lost else kalman.learn)(combiner.gain)
        of_solved, of_own = combiner.mixture
        head = (of_solved * solved + of_own * kalman.weights())[:, :HOP]
        by = model.lag_at(now + HOP / 2) - kernel["delay"]
        expected = delayed(head, by, model.slope, kernel["foreground"].shape[1])
        assert_near(kernel["foreground"], expected, np.abs(truth).max())
        if taps > HOP:
            before, *tail = kalman.tail(of_solved, of_own)
            tail += (last_tail - before) * np.maximum(1 - np.arange(HOP) / 48, 0)
            assert_near(kernel["tail"][0], tail, rows[-1].max())
            last_tail = tail[-1]

        found = native.export_tracker()
        for name in "gain", "kalman_share", "mean_gain":
            assert_near(found[f"combiner.{name}"], getattr(combiner, name), 1)
        unit = found["kalman.observed_unit"] / found["kalman.reference_unit"]
        parts = found["kalman.weights"].reshape(references, kalman.count, 2, -1)[..., : HOP + 1]
        assert_near(unit * (parts[:, :, 0] + 1j * parts[:, :, 1]), kalman.w, 1)

    assert any(alarms) == (event not in (None, "talker"))
    if event in (None, "talker"):
        assert np.square(kalman.weights() - truth).sum() < 0.1 * np.square(truth).sum()


def weights_of(native, delay, taps):
    return Weights(*native.weights()).mixed(HOP, native.frames, delay, taps)


def test_neither_block_cuts_nor_early_finishes_change_a_bit():
    rows, truth = scene(2, 2900, model := DelayModel(40.3, 2e-4), "new path")
    whole, split = (filter_for(truth, model) for _ in range(2))
    cuts, outputs = np.sort(np.random.default_rng(1).choice(rows.shape[1] // 2, 400) * 2), []
    for number, block in enumerate(np.split(rows, np.unique(cuts)[1:], axis=1)):
        outputs.append(process(split, block))
        if number % 3 == 0:
            split.weights()
    assert np.hstack(outputs).tobytes() == process(whole, rows).tobytes()


def test_a_hops_work_is_spread_evenly_over_it():
    rows, truth = scene(1, 24 * HOP, model := DelayModel(40))
    native, left = filter_for(truth, model), []
    process(native, rows[:, : 40 * HOP])
    for start in range(40 * HOP, 41 * HOP, HOP // 4):
        left.append(native.steps_left)
        process(native, rows[:, start : start + HOP // 4])
    assert left == [16, 12, 8, 4]


@pytest.mark.parametrize(("lag", "taps"), [(10, 1200), (100, 500), (-30, 900)])
def test_the_kalman_filters_weights_stay_at_their_lags_when_the_taps_move(lag, taps):
    rows, _ = scene(1, 900, DelayModel(40))
    native = filter_for(np.zeros((1, 900)), DelayModel(40), most_taps=1200)
    process(native, rows)
    before = weights_of(native, 0, 1300)
    native.install(path_of(np.zeros((1, taps)), DelayModel(lag)))
    first = max(lag, 0)
    before[:, :first] = before[:, first + taps :] = 0
    assert_near(weights_of(native, 0, 1300), before, np.abs(before).max(), 0.03)


def test_a_jump_is_followed_from_the_next_sample():
    rows, truth = scene(1, 900, DelayModel(300))
    native = filter_for(truth, DelayModel(40))
    process(native, rows[:, : 20 * HOP])
    native.install(path_of(truth, DelayModel(300), has_jumped=True))
    observed = rows[-1, 20 * HOP : 21 * HOP]
    assert process(native, rows[:, 20 * HOP : 21 * HOP])[1, 64:].var() < 1e-3 * observed.var()


@pytest.mark.parametrize(("x", "d"), [(1e-20, 1e-20), (1e20, 1), (1, 1e-15)])
def test_the_level_of_either_signal_changes_nothing(x, d):
    rows, _ = scene(1, 900, model := DelayModel(40))
    usual, scaled = (filter_for(np.zeros((1, 900)), model) for _ in range(2))
    expected = process(usual, rows)
    assert_near(process(scaled, rows * np.float32([[x], [d]])) / d, expected, rows[-1].max())


@pytest.mark.parametrize(
    ("taps", "model"),
    [
        (901, DelayModel(0)),
        (900, DelayModel(0, 0.5)),
        (900, DelayModel(np.nan)),
        (900, DelayModel(1e300)),
    ],
)
def test_a_path_that_does_not_fit_is_refused(taps, model):
    native = filter_for(np.zeros((1, 900)), DelayModel(0))
    with pytest.raises(ValueError, match="does not fit"):
        native.install(path_of(np.zeros((1, taps)), model))
