"""Catches what the libraries say only in a log or a warning, as when tifffile pads a strip."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import filterfalse

# These say nothing about the samples, their alpha or their orientation. All the rest is damage.
_HARMLESS = re.compile(
    r"PNG warning: (?!IDAT|PLTE|tRNS(?!.*alpha channel)|.*CRC)"
    r"|TiffTag (274|296|338) .* is not a valid|invalid ASCII|GDAL_NODATA"
    r"|Metadata Warning|malformed MPO|not the expected size|created on Python 2"
)


@contextmanager
def collected() -> Iterator[list[str]]:
    """The list is filled as the block ends. Only one thread at a time may use this."""

    def warn_instead(record: logging.LogRecord) -> bool:
        warnings.warn(record.getMessage(), stacklevel=1)
        return False

    complaints: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as warned, ExitStack() as undo:
        for logger in map(logging.getLogger, ("tifffile", "imagecodecs")):
            logger.addFilter(warn_instead)
            undo.callback(logger.removeFilter, warn_instead)
        yield complaints
    texts = (str(each.message) for each in warned if each.category is UserWarning)
    complaints += filterfalse(_HARMLESS.search, texts)
