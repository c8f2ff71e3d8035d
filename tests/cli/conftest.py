import io
import sys
from types import SimpleNamespace

import pytest

from sgi_fast import output
from sgi_fast.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capfdbinary):
    """Runs the command in a folder of its own."""
    monkeypatch.chdir(tmp_path)
    # On a loaded machine any input may be slow, and the lines after it would then overtake it.
    monkeypatch.setattr("sgi_fast.cli.convert.committing._MOST_DELAY_SECONDS", None)

    def run(line, *more, stdin=b""):
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(stdin)))
        try:
            status = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
        out, err = capfdbinary.readouterr()
        return SimpleNamespace(status=status, data=out, out=out.decode("latin-1"), err=err.decode())

    return run


@pytest.fixture
def after_staging(monkeypatch):
    """Makes the command call a function with each partial file that it has written."""

    def after_staging(function, stage=output.stage):
        def staging(change, staged, mark):
            stage(change, staged, mark)
            for partial in staged.values():
                function(partial)

        monkeypatch.setattr(output, "stage", staging)

    return after_staging


@pytest.fixture
def put(tmp_path):
    def put(name, data):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(data)

    return put
