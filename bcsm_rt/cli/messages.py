"""Errors and warnings as single lines on stderr, with Python keywords shown as flags."""

import re
import sys
from contextlib import suppress

from ..system.printable import printable

# These can be nothing but keywords. The look-arounds spare file names that contain one.
_KEYWORD = re.compile(
    r"(?<![\w/.-])"
    r"(step_size|error_bound|shrink_threshold|noise_cap|true_response|initial_weights"
    r"|(?:reference|observed)_(?:noise_var|channel)|(?:save|load)_state|log_interval|trim_ir"
    r"|(?:input|output)_device)"
    r"(?![\w/-]|\.\w)"
)
# These are plain words too, but a SettingError begins with the name of its setting.
_LEADING_KEYWORD = re.compile(
    r"^(taps|samplerate|algorithm|regularization|forgetting|delay|dtype|subtype"
    r"|blocksize|latency|duration|trials|smoothing)(?= )"
)


def warn(message: str, kind: str = "") -> None:
    _print(f"Warning ({kind})" if kind else "Warning", message)


def can_print(character: str) -> bool:
    return character.encode(sys.stdout.encoding or "ascii", errors="ignore") != b""


def error(message: str) -> None:
    _print("Error", message)


def with_leading_flag(message: str) -> str:
    return _LEADING_KEYWORD.sub(_flag, message)


def say(line: str) -> None:
    """A terminal that has gone is no reason to stop saving a run's files."""
    # A progress bar swaps sys.stderr to keep such lines above itself; click.echo would go round.
    with suppress(OSError):
        print(printable(line), file=sys.stderr, flush=True)


def _print(label: str, message: str) -> None:
    line = " ".join(_KEYWORD.sub(_flag, message).split("\n"))
    say(f"{label}: {line}")


def _flag(keyword: re.Match[str]) -> str:
    return "--truth" if keyword[0] == "true_response" else "--" + keyword[0].replace("_", "-")
