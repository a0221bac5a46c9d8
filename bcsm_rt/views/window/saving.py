"""What the window's Save button writes, by the suffix of the name that it is given."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from ...analysis.impulse import trim_start
from ...errors import SettingError
from ...formats.frd import frd_text, right_path
from ...formats.responses import write_response
from ...measurement import Measurement
from ...metrics import Interval
from ...system.staging import staged
from .messages import Setup

KINDS = {
    "Report": (".png", ".svg", ".pdf"),
    "Frequency response": (".frd",),
    "Impulse response, trimmed": (".wav", ".npy"),
}


def save(
    path: Path,
    measurement: Measurement,
    intervals: Sequence[Interval],
    setup: Setup,
    smoothing: float,
    warn: Callable[[str], None],
) -> list[Path]:
    """Returns the files that it wrote."""
    suffix = path.suffix.lower()
    if suffix in KINDS["Frequency response"]:
        targets = [path, right_path(path)][: measurement.impulse_response.ndim]
        treated = smoothing, setup.calibration, setup.gate_ms
        replaced = [target for target in targets[1:] if target.exists()]
        with ExitStack() as drafts:  # so that neither is replaced unless both can be written
            for side, target in enumerate(targets):
                text = frd_text(measurement, side, setup.title, *treated)
                drafts.enter_context(staged(target)).write_text(text, encoding="ascii")
        for target in replaced:  # the dialog asked only about the first
            warn(f"an older {target.name} was replaced")
        return targets
    if suffix in KINDS["Report"]:
        from ..page import save_page  # matplotlib is slow to load
        from ..report import report_page

        page = report_page(
            measurement,
            title=setup.title,
            intervals=intervals,
            truth=setup.truth,
            smoothing=smoothing,
            calibration=setup.calibration,
            gate_ms=setup.gate_ms,
        )
        with staged(path) as draft:
            save_page(page, draft)
    elif suffix in KINDS["Impulse response, trimmed"]:
        response, rate = measurement.impulse_response, measurement.samplerate
        with staged(path) as draft:
            write_response(path, draft, response[trim_start(response, rate) :], rate, None, warn)
    else:
        known = ", ".join(suffix for suffixes in KINDS.values() for suffix in suffixes)
        raise SettingError(f"cannot save {path.name}: end its name in one of {known}")
    return [path]
