"""Groups of flags that several commands share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .. import limits

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

# Whoever opens a file checks it, so that Python callers get the same messages.
FILE = click.Path(path_type=Path, readable=False)


def _whole_or_auto(value: str) -> int | str:
    try:
        return "auto" if value == "auto" else int(value)
    except ValueError:
        # click 8.2 drops the text of a ValueError.
        message = f"{value!r} is neither 'auto' nor a whole number of samples."
        raise click.BadParameter(message) from None


def file_option(*names: str, help: str) -> Decorator:
    return click.option(*names, type=FILE, metavar="FILE", help=help)


def _number(name: str, help: str) -> Decorator:
    return click.option(name, type=float, metavar="X", help=help)


def _gathered(into: str, **flags: Decorator) -> Decorator:
    """Add flags to a command, and pass it those that the user gave as the one dict `into`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gather(*args: Any, **kwargs: Any) -> Any:
            values = {name: kwargs.pop(name) for name in flags}
            given = {name: value for name, value in values.items() if value is not None}
            return command(*args, **kwargs, **{into: given})

        decorated: Command = gather
        for flag in reversed(flags.values()):
            decorated = flag(decorated)
        return decorated

    return decorate


# Passes `options`, the keywords of `config.Options`. `true_response` and `initial_weights` are
# still paths, which `formats.responses.with_responses_read` reads once the sample rate is known.
processor_options = _gathered(
    "options",
    taps=click.option(
        "--taps",
        type=_whole_or_auto,
        metavar="N|auto",
        help=f"Filter length, at most {limits.MAX_TAPS:,}.  "
        f"[default: auto; {limits.DEFAULT_RESPONSE_SECONDS * 1000:g} ms with other algorithms]",
    ),
    delay=click.option(
        "--delay",
        type=_whole_or_auto,
        metavar="N|auto",
        help="Samples of delay before the first tap.  [default: auto; 0 with other algorithms]",
    ),
    true_response=file_option(
        "--truth", "true_response", help="The true path, as audio, .npy or text. Turns NMSD on."
    ),
    algorithm=click.option(
        "--algorithm",
        type=click.Choice(limits.ALGORITHMS, case_sensitive=False),
        metavar="NAME",
        help=f"One of {', '.join(limits.ALGORITHMS)}.  [default: auto]",
    ),
    reference_noise_var=_number(
        "--reference-noise-var", "Variance of the reference's noise.  [default: estimated]"
    ),
    observed_noise_var=_number(
        "--observed-noise-var", "Variance of the observed noise.  [default: estimated]"
    ),
    step_size=_number("--step-size", "Step size, between 0 and 2."),
    error_bound=_number("--error-bound", "Errors within this bound cause no update."),
    regularization=_number("--regularization", "Added to the energy that divides each step."),
    forgetting=_number("--forgetting", "Memory of bcsm-nlms's noise estimator.  [default: 0.99]"),
    shrink_threshold=_number("--shrink-threshold", "Threshold of that estimator."),
    noise_cap=click.option(
        "--noise-cap/--no-noise-cap",
        default=None,
        help="Keep its estimate below the reference's floor.  [default: on]",
    ),
    initial_weights=file_option("--initial-weights", help="Taps to start from, read as --truth."),
    dtype=click.option(
        "--dtype",
        type=click.Choice(limits.DTYPES),
        metavar="TYPE",
        help=f"Arithmetic in {' or '.join(limits.DTYPES)}.  [default: float32]",
    ),
)

# Passes `outputs`, the keywords of `bcsm_rt.runs.request.OutputRequest`.
output_options = _gathered(
    "outputs",
    residual=file_option(
        "-o", "--residual", help="Write the residual: observed minus estimate. - is stdout."
    ),
    estimate=file_option("--estimate", help="Write the filter's estimate of the observed signal."),
    ir=file_option("--ir", help="Write the impulse response, as audio, .npy, .txt or .csv."),
    trim_ir=click.option(
        "--trim-ir", is_flag=True, help="Start --ir just ahead of its onset, and not at lag 0."
    ),
    frd=file_option("--frd", help="Write the frequency response as text: Hz, dB and degrees."),
    smoothing=click.option(
        "--smoothing",
        type=float,
        metavar="N",
        help="Smooth to 1/N octave; 0 for none.  [default: 24 in plots, 0 in --frd]",
    ),
    calibration=file_option(
        "--calibration", help="The microphone's response, to subtract in --frd and plots."
    ),
    gate_ms=click.option(
        "--gate",
        "gate_ms",
        type=float,
        metavar="MS",
        help="Use only this long after the direct sound, in --frd and plots.",
    ),
    plot=file_option("--plot", help="Draw a one-page report, as .png, .svg or .pdf."),
    log=file_option("--log", help="Write metrics as the run goes, as .csv or .jsonl."),
    log_interval=click.option(
        "--log-interval", type=float, metavar="S", help="Seconds per log row.  [default: 0.1]"
    ),
    subtype=click.option(
        "--subtype",
        metavar="NAME",
        help="Samples of written audio: PCM_16, PCM_24, DOUBLE, ...  [default: FLOAT]",
    ),
    save_state=file_option("--save-state", help="Save the processor at the end, to resume later."),
)

load_state_option = file_option("--load-state", help="Resume from a saved processor.")

window_option = click.option(
    "--window", is_flag=True, help="Watch in a window. Needs the extra bcsm-rt[window]."
)

# Passes `reporting`, the keywords of `summary.Summary.show`.
summary_options = _gathered(
    "reporting",
    as_json=click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON."),
    quiet=click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors."),
    strict=click.option(
        "--strict", is_flag=True, help="Exit with 1 on any finding, such as clipping."
    ),
)


def with_default_taps(options: dict[str, Any], load_state: Path | None) -> dict[str, Any]:
    """The commands let `auto` choose the length, unless something else sets it."""
    is_set = load_state is not None or "initial_weights" in options
    is_auto = options.get("algorithm", "auto") == "auto"
    return {"taps": "auto", **options} if is_auto and not is_set else options
