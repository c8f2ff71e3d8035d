"""The options of reading and writing. To add one, declare it in `declarations.py`."""

from .declarations import (
    DEFAULT_MAX_BYTES,
    ColormapName,
    Errors,
    FormatName,
    ImageOptions,
    Layout,
    ReadOptions,
    WriteOptions,
)
from .docstrings import with_options
from .settings import MOST_KEPT_CHANNELS, ReadSettings, WriteSettings, write_settings

__all__ = [
    "DEFAULT_MAX_BYTES",
    "MOST_KEPT_CHANNELS",
    "ColormapName",
    "Errors",
    "FormatName",
    "ImageOptions",
    "Layout",
    "ReadOptions",
    "ReadSettings",
    "WriteOptions",
    "WriteSettings",
    "with_options",
    "write_settings",
]
