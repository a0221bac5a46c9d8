"""What the window's Save button writes, by the suffix of the name that it is given."""

from collections.abc import Callable, Sequence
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
        for side, target in enumerate(targets):
            text = frd_text(measurement, side, setup.title, smoothing, setup.calibration)
            with staged(target) as draft:
                draft.write_text(text, encoding="ascii")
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
