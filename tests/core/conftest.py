"""These tests need only numpy and Hypothesis, and all run on every back end."""

import pytest


@pytest.fixture(autouse=True)
def on_every_backend(backend):
    return backend
