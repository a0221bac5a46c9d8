"""Speed and memory, through the public interface. It exits with 0 only if every target is met.

python -m benchmarks.speed [--only NAME]... [--seconds S] [--chart PNG]
"""

import argparse
import platform
import sys
from pathlib import Path
from time import perf_counter

from bcsm_rt._kernel import instruction_set

from ..tables import Targets
from . import chart, first_release, footprint, kernel, supervised

ON_NOISE = {
    "kernel": kernel.kernels,
    "first-release": first_release.against_first_release,
    "updates": kernel.set_membership,
    "long-kernel": kernel.long_kernel,
    "kernel-threads": kernel.kernel_threads,
    "silence": kernel.near_silence,
}
ON_MUSIC = {
    "speex": supervised.against_speex,
    "stereo": supervised.two_references,
    "command": supervised.whole_command,
    "streams": supervised.many_streams,
    "growth": footprint.growth,
    "memory": footprint.memory,
}
SECONDS = 60


def main() -> int:
    names = [*ON_NOISE, *ON_MUSIC]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", action="append", choices=names, help="may be given again")
    parser.add_argument(
        "--seconds", type=float, default=SECONDS, help=f"of music; the targets are for {SECONDS}"
    )
    parser.add_argument("--chart", type=Path, help="draw `kernel` and `speex` to this PNG")
    arguments = parser.parse_args()
    chosen = arguments.only or names
    if arguments.seconds < 1:
        parser.error("--seconds must be at least 1")
    if arguments.chart and not {"kernel", "speex"} & set(chosen):
        parser.error("--chart needs `kernel` or `speex`")

    print(f"{platform.machine()}, {instruction_set()}, Python {platform.python_version()}")
    targets, results = Targets(), {}
    for name in chosen:
        began = perf_counter()
        if name in ON_NOISE:
            results[name] = ON_NOISE[name](targets)
        else:
            results[name] = ON_MUSIC[name](targets, arguments.seconds)
        print(f"({name} took {perf_counter() - began:.0f} s)", file=sys.stderr)
    if arguments.chart:
        chart.draw(arguments.chart, results.get("kernel", {}), results.get("speex", {}))
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
