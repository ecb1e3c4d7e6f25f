from pathlib import Path
from types import SimpleNamespace

import pytest

from dpchisq._cli import main


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder. Text is split at spaces."""
    monkeypatch.chdir(tmp_path)

    def run(arguments):
        with pytest.raises(SystemExit) as stop:
            main(arguments.split() if isinstance(arguments, str) else arguments)
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run


@pytest.fixture
def inputs():
    return Path(__file__).parents[1] / "data" / "inputs"
