"""A pytest plugin that makes a skip a failure in CI, where every optional program is installed."""

import os

import pytest


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _judged((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _judged((yield))


def _judged(report):
    if os.environ.get("CI") == "true" and report.skipped and not hasattr(report, "wasxfail"):
        *_, reason = report.longrepr
        if not _lacks_recordings(reason):
            report.outcome, report.longrepr = "failed", f"CI allows no skips. {reason}"
    return report


def _lacks_recordings(reason):
    """The recordings are other people's, so CI cannot install them."""
    from benchmarks.recordings import FOLDER

    return "recordings" in reason and not FOLDER.is_dir()
