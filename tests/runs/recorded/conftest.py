import pytest

from bcsm_rt.runs.recorded import start


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def windows(monkeypatch):
    """A copy of each look-ahead that was searched."""
    seen, aligned_processor = [], start.aligned_processor

    def watched(ahead, *arguments, **options):
        if ahead is not None:
            assert ahead.samples.flags.c_contiguous
            seen.append(ahead._replace(samples=ahead.samples.copy()))
        return aligned_processor(ahead, *arguments, **options)

    monkeypatch.setattr(start, "aligned_processor", watched)
    return seen
