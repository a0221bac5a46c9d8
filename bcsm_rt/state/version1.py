"""Opens format version 1, whose keys were the attributes of the supervisor that wrote it."""

from dataclasses import replace

import numpy as np

from .. import limits
from .._kernel import Kernel
from ..config import Config
from ..supervisor.alignment.clock import Clock
from ..supervisor.arrays import TINY, Array, inner, power_of_two
from ..supervisor.framing import framing_for
from ..supervisor.history import Audio
from ..supervisor.job import finished
from ..supervisor.knowledge import Knowledge
from ..supervisor.noise.spectrum import NoiseSpectrum
from ..supervisor.response.sums import Guide, Sums
from ..supervisor.review import NEVER
from ..supervisor.study import GUIDING, Study
from ..supervisor.supervisor import Stream, Supervisor
from .change_point import stretches_to_keep
from .fields import Reader, Value, count, flag, level
from .file import State
from .schema import CLASSIC, OFFSET, configured

_SEARCH_SECONDS = 0.5
_AUTO, _REFINED = "supervisor.control.", "supervisor.control.refined."
_KERNEL_KEYS = (
    *("frames", "updates", "bad_samples", "recoveries", "strikes", "updated", "observed_energy"),
    *("residual_energy", "observed_peak", "scale", "inverse_scale", "loaded_norm", "norm"),
    *("mean_norm", "error_power", "noise_var", "energy_peak", "last_error", "envelope", "lags"),
    *("gains", "observed_squares", "residual_squares", "weights", "history", "tape", "delay"),
    "adapting",
)


def is_version_1(state: State) -> bool:
    return "supervisor.hops" in state


def migrated(state: State) -> Stream:
    state = dict(state)
    config = configured(state)
    for key, array in state.items():
        if array.dtype.kind in "fc" and not np.isfinite(array).all():
            raise ValueError(f"{key} is not finite")
    reader = Reader(state, bins=framing_for(config.samplerate).bins)
    lead = reader.value("lead", Value("", np.int64, limits=(0, limits.MAX_DELAY)))
    old = _old_kernel(reader, config)
    audio = _old_audio(reader, old)
    known = replace(Knowledge.initial(config, audio.end), clock=Clock(old.delay))
    if config.delay == "auto":
        known = replace(known, sighted=reader.value("supervisor.tracker.locked", flag("")))
    if config.algorithm == "auto":
        known = _with_old_sums(known, reader, config, audio, old.read_weights())

    supervisor = Supervisor(config, known)
    whole = audio.end - audio.end % supervisor.hop
    supervisor.history.restore(audio.read(audio.first, whole), audio.first)
    supervisor.clock_frame = whole
    if not old.adapting:
        supervisor.history.append(audio.read(whole, audio.end), whole, audio.end + 1)
        supervisor.interrupt()
        supervisor.history.restore(audio.read(audio.first, whole), audio.first)
    kernel = supervisor.new_kernel()
    if config.steered:
        kernel = _steered_kernel(reader, supervisor, old, kernel, audio)
    else:
        kernel.import_state(old.export_state())
        if supervisor.steering.classic is not None:
            reader.fill(supervisor.steering.classic, CLASSIC, _AUTO)
        kernel.steer(supervisor.steering.settings())
    return Stream(kernel, supervisor, lead)


def _old_kernel(reader: Reader, config: Config) -> Kernel:
    rate, auto = config.samplerate, config.delay == "auto"
    reach = int(np.ceil(_SEARCH_SECONDS * rate)) if auto else int(config.delay)
    kernel = Kernel(
        config.taps, reach, "unbiased", config.dtype, power_of_two(max(0.04 * rate, 256))
    )
    fresh = kernel.export_state()
    fresh |= {name: fresh[name][0] for name in ("weights", "history")}
    kernel.import_state({name: reader.like(f"kernel.{name}", fresh[name]) for name in _KERNEL_KEYS})
    return kernel


def _old_audio(reader: Reader, kernel: Kernel) -> Audio:
    """The history, which ended with the last whole hop, and then the kernel's tape."""
    samples = reader.value("supervisor.history.samples", Value("", shape="3 any"))
    length, frames = samples.shape[1] // 2, kernel.counters[0]
    end = reader.value("supervisor.history.end", Value("", np.int64, limits=(length, 2 * length)))
    part = kernel.tape[:2, : frames % kernel.tape.shape[1]]
    rows = np.concatenate([samples[:2, end - length : end], part], axis=1).astype(np.float32)
    rows = rows[:, max(rows.shape[1] - frames, 0) :]
    return Audio.of(rows, frames - rows.shape[1])


def _with_old_sums(
    known: Knowledge, reader: Reader, config: Config, audio: Audio, weights: Array
) -> Knowledge:
    taps, framing = config.taps, framing_for(config.samplerate)
    if config.reference_noise_var is None:
        density, doubt, trust = (
            reader.value(f"{_REFINED}noise.{name}", level("", "bins"))[None]
            for name in ("density", "doubt", "trust")
        )
        white = reader.value(f"{_AUTO}white_noise", level(""))
        known = replace(known, noise=NoiseSpectrum(density, doubt, trust, white))
    shape = f"16 {3 * taps - 1 + 3 * framing.bins}"
    rows = reader.value(f"{_REFINED}ages.rows", Value("", shape=shape))
    filled = np.count_nonzero(reader.value(f"{_REFINED}ages.blocks", Value("", np.int64, "16")))
    stretches = [_sums(row, taps, config.samplerate) for row in rows[:filled]]

    pending, barred = (reader.value(_REFINED + name, count("")) for name in ("pending", "barred"))
    whole = audio.end - audio.end % power_of_two(max(0.04 * config.samplerate, 256))
    cursor = whole - max(min(pending - barred, whole - audio.first + framing.stride), 0)
    guide = replace(Guide.trusted(weights, framing), frames=0)
    known = replace(known, cursor=cursor, begin=None, guide=guide, revision_due=NEVER)
    # Version 1 kept its sums by age, and left out on reading those from before a change of path.
    study, kept = Study(config, audio), len(stretches)
    while kept:
        known = replace(known, sums=sum(stretches[1:kept], stretches[0]), guide=guide)
        solved = finished(study.solve(known, GUIDING, to_the_end=False)).solution
        if solved is None:
            break
        compensated = [_compensated(sums, known, config) for sums in stretches[:kept]]
        before, kept = kept, stretches_to_keep(compensated, solved.response[0], weights[0])
        if kept == before:
            break
    # The kernel's weights say too little to tell a disturbance from their own error.
    return replace(known, guide=replace(guide, variance=guide.power / 4))


def _sums(row: Array, taps: int, samplerate: int) -> Sums:
    r, c, by_bin = np.split(row, [2 * taps - 1, 3 * taps - 1])
    weight, variance, observed = np.maximum(by_bin.reshape(3, 1, -1), 0)
    # The reference's spectrum was not kept, but r holds it.
    frame = framing_for(samplerate).frame
    lags = ((r[taps - 1 :] + r[taps - 1 :: -1]) / 2)[: frame // 2]
    lags = lags * np.cos(np.pi / 2 * np.arange(len(lags)) / len(lags)) ** 2
    power = np.maximum(2 * np.fft.rfft(lags, frame).real - lags[0], 1e-7 * abs(lags[0]) + TINY)[
        None
    ]
    frames = int(min(weight.max(), 1e15))
    return Sums(r[None, None], c[None], weight, power, variance, 0 * power, observed.mean(), frames)


def _compensated(sums: Sums, known: Knowledge, config: Config) -> Sums:
    noise = framing_for(config.samplerate).lags(sums.weight * known.noise.density, sums.taps)[0]
    return replace(sums, r=sums.r - np.concatenate([noise[:0:-1], noise]))


def _steered_kernel(
    reader: Reader, supervisor: Supervisor, old: Kernel, kernel: Kernel, audio: Audio
) -> Kernel:
    """The old weights are the guide, so the new kernel needs only the stream's counts and past."""
    follower, state = supervisor.follower, old.export_state()
    assert follower is not None
    for offset, name in zip(follower.offsets, ("reference", "residual"), strict=True):
        reader.fill(offset, OFFSET, f"{_AUTO}{name}_offset.")
    follower.loudness = reader.value(f"{_AUTO}loudness", level(""))
    follower.observed_power = inner(audio.pages[0][1], audio.pages[0][1]) / max(
        audio.end - audio.first, 1
    )
    part, fresh = audio.end % supervisor.hop, kernel.export_state()
    fresh["tape"][:2, :part] = audio.read(audio.end - part, audio.end)
    kernel.import_state(state | {name: fresh[name] for name in ("weights", "tape", "tails")})
    return supervisor.look_ahead_by(1, kernel)
