"""These tests run the command in the same way as its own tests do."""

import pytest
from cli.conftest import put, run  # noqa: F401


@pytest.fixture(autouse=True)
def one_worker(monkeypatch):
    """Starting worker processes would take most of the time. A test can ask for them."""
    monkeypatch.setattr("sgi_fast.cli.workers.usable_cores", lambda: 1)
