"""Process each NAME_reference.* and NAME_observed.* pair of a folder on Dask, into one table.

pip install ".[dask]"
python demos/dask_folder.py recordings/ summary.csv
"""

import argparse
import csv
import logging
from pathlib import Path

from dask.distributed import Client, Future, LocalCluster

from bcsm_rt import process_files

ROLES = ("reference", "observed")
METRICS = ("frames", "delay", "attenuation_db", "update_ratio")


def find_pairs(folder: Path) -> dict[str, list[Path]]:
    """A file without its partner gets the name that is missing, and so a failed row."""
    pairs: dict[str, list[Path]] = {}
    for path in sorted(folder.resolve().glob("[!.]*")):
        name, _, role = path.stem.rpartition("_")
        if role.lower() in ROLES:
            pair = pairs.setdefault(name, [path.with_stem(f"{name}_{each}") for each in ROLES])
            pair[ROLES.index(role.lower())] = path
    return pairs


def table_row(name: str, future: Future) -> dict[str, object]:
    try:
        result = future.result()
    except Exception as error:  # a bad file or a lost worker costs this row, and no other
        return {"name": name, "status": "failed", "message": str(error)}
    figures = {metric: getattr(result.metrics, metric) for metric in METRICS}
    return {"name": name, "status": "ok", **figures, "message": "; ".join(result.warnings)}


def as_text(cell: object) -> object:
    """A spreadsheet would run a cell that starts like a formula, and file names can."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("table", type=Path, help="the CSV file to write")
    parser.add_argument("--workers", type=int, help="processes; one per core by default")
    arguments = parser.parse_args()
    pairs = find_pairs(arguments.folder)
    if not pairs:
        parser.error(f"{arguments.folder} has no NAME_reference.* or NAME_observed.* files")

    with (
        arguments.table.open("w", newline="", encoding="utf-8", errors="replace") as file,
        LocalCluster(
            n_workers=arguments.workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=logging.CRITICAL,  # the table has the failures
        ) as cluster,
        Client(cluster) as client,
    ):
        futures = {name: client.submit(process_files, *pair) for name, pair in pairs.items()}
        table = csv.DictWriter(file, ["name", "status", *METRICS, "message"])
        table.writeheader()
        for name, future in futures.items():
            row = table_row(name, future)
            table.writerow({column: as_text(cell) for column, cell in row.items()})
            print(f"{name!r}: {row['status']}")


if __name__ == "__main__":
    main()
