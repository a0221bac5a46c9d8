"""The `bcsm-rt` command: its subcommands and exit codes.

Modules here import NumPy and the rest inside their commands, so that `--help` starts at once.
"""

import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from .. import __version__
from ..errors import BcsmError, SettingError
from ..system.interrupts import STOP_SIGNALS, handling
from . import messages
from .arguments import command_line

FAILED, BAD_USAGE, INTERRUPTED = 1, 2, 130

# Each is the `command` of the module of that name.
_COMMANDS = {
    "demo": "Watch the filter find a hidden path. Needs no file or sound card.",
    "process": "Find the path between two recorded signals.",
    "live": "Measure a path on an audio device, in real time.",
    "devices": "List the audio devices.",
    "paper": "Run the experiments of the BCSM-NLMS paper.",
}

_EXAMPLES = """\b
Examples:
  bcsm-rt demo
  bcsm-rt process song.flac phone.m4a --plot room.png --frd room.frd
  bcsm-rt process reference.wav observed.wav -o residual.wav --plot report.png
  bcsm-rt live --play noise --duration 10 --ir room.wav
  bcsm-rt process --help
"""


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f".{cmd_name}", __name__).command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))


def _print_version(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from .._kernel import instruction_set

        click.echo(f"bcsm-rt {__version__} ({instruction_set()})")
        ctx.exit()


@click.group(
    cls=_LazyGroup,
    epilog=_EXAMPLES,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the version and the instruction set in use.",
)
def _group() -> None:
    """Find an unknown audio path while the audio plays, even from a noisy reference.

    The reference goes into the path and the observed signal comes out. The residual is what
    the filter's estimate leaves of the observed signal.
    """


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line and exit. SIGTERM and SIGHUP reach a command as KeyboardInterrupt."""
    with handling(STOP_SIGNALS, signal.default_int_handler), warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: messages.warn(str(message))
        sys.exit(_run(command_line() if arguments is None else arguments))


def _run(arguments: Sequence[str]) -> int:
    try:
        return _group.main(arguments, "bcsm-rt", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return BAD_USAGE
    except click.ClickException as error:
        messages.error(error.format_message())
        return error.exit_code
    except SettingError as error:
        messages.error(messages.with_leading_flag(str(error)))
        return BAD_USAGE
    except (BcsmError, OSError) as error:
        messages.error(str(error))
        return FAILED
    except MemoryError:
        messages.error("out of memory; fewer --taps need less")
        return FAILED
    except (click.Abort, KeyboardInterrupt):
        messages.say("Interrupted.")
        return INTERRUPTED
