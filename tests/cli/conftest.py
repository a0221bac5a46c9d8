"""The command, run in this process."""

import numpy as np
import pytest

from bcsm_rt.cli import main

from ..audio_files import PATH, save_pair


@pytest.fixture
def beside_a_pair(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_pair(tmp_path)
    np.savetxt("truth.txt", PATH)


@pytest.fixture
def run(capsys):
    def command(*arguments):
        with pytest.raises(SystemExit) as ending:
            main(list(map(str, arguments)))
        return ending.value.code, *capsys.readouterr()

    return command
