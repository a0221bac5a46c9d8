"""`--help` with its flags in groups, the everyday ones first."""

import click

# A flag that is not named here is one of the filter's settings.
_GROUPS = {
    "Everyday": "--play --stereo --device --duration --window --plot --ir --frd --residual --help",
    "The result": "--calibration --smoothing --gate --trim-ir --strict --json --quiet",
    "Inputs": "--reference-channel --observed-channel --truth --load-state",
    "The device": "--input-device --output-device --monitor --samplerate --blocksize --latency",
    "More outputs": "--record --estimate --log --log-interval --subtype --save-state",
}
_REST = "The filter, which needs no setting"


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {
            max(parameter.opts, key=len): row
            for parameter in self.get_params(ctx)
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx))
        }
        groups = {
            title: [rows.pop(flag) for flag in flags.split() if flag in rows]
            for title, flags in _GROUPS.items()
        }
        for title, group in (groups | {_REST: list(rows.values())}).items():
            if group:
                with formatter.section(title):
                    formatter.write_dl(group)
