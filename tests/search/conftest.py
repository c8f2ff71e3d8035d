"""These tests run the command in the same way as its own tests do."""

from cli.conftest import put, run  # noqa: F401
