"""Fast, exact reading and writing of SGI and Img image files as numpy arrays.

Start with `imread` and `imwrite`. For many files, `find` lists them, `iter_images`, `map_images`
and `imread_batch` read them on all cores, and `imwrite_batch` writes them. `read_header` and
`inspect` tell you about a file.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .batch import Result, iter_images, map_images
from .batch.stacking import imread_batch
from .batch.writing import imwrite_batch
from .errors import CorruptImageError, LimitError, SgiError, SgiWarning, UnknownFormatError
from .findings import Finding
from .headers import Colormap, ImgHeader, SgiHeader
from .inspection import Report, inspect
from .kernels import backends
from .options import ReadOptions, WriteOptions
from .reading import decode, imread, iter_frames, memmap, read_header, read_palette
from .search import find
from .writing import encode, imwrite

__version__ = "0.4.0"
__all__ = [
    "Colormap",
    "CorruptImageError",
    "Finding",
    "ImgHeader",
    "LimitError",
    "ReadOptions",
    "Report",
    "Result",
    "SgiError",
    "SgiHeader",
    "SgiWarning",
    "UnknownFormatError",
    "WriteOptions",
    "backends",
    "decode",
    "encode",
    "find",
    "imread",
    "imread_batch",
    "imwrite",
    "imwrite_batch",
    "inspect",
    "iter_frames",
    "iter_images",
    "map_images",
    "memmap",
    "read_header",
    "read_palette",
]

if TYPE_CHECKING:
    from . import integrations as integrations
else:

    def __getattr__(name: str) -> object:
        """The integrations import other libraries, so they load at their first use."""
        if name == "integrations":
            return import_module(".integrations", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
