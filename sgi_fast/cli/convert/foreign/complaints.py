"""Catches what the libraries say only in a log or a warning, as when tifffile pads a strip."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# These say nothing about the samples, their alpha or their orientation. All the rest is damage.
_HARMLESS = re.compile(
    r"PNG warning: (?!IDAT|PLTE|tRNS(?!.*alpha channel)|.*CRC)"
    r"|TiffTag (274|296|338) .* is not a valid|invalid ASCII|GDAL_NODATA"
    r"|Metadata Warning|malformed MPO|not the expected size|created on Python 2"
)


@contextmanager
def collected() -> Iterator[list[str]]:
    """The list is filled as the block ends. Only one thread at a time may use this."""
    complaints: list[str] = []
    records: list[logging.LogRecord] = []
    with warnings.catch_warnings(record=True, action="always") as warned, ExitStack() as undo:
        for logger in map(logging.getLogger, ("tifffile", "imagecodecs")):
            logger.addFilter(records.append)  # type: ignore[arg-type]  # None drops the record.
            undo.callback(logger.removeFilter, records.append)  # type: ignore[arg-type]
        yield complaints
    texts = [each.getMessage() for each in records if each.levelno >= logging.WARNING]
    texts += [str(each.message) for each in warned if each.category is UserWarning]
    complaints += (text for text in texts if not _HARMLESS.search(text))
