"""Fast, exact reading and writing of SGI and Img image files as numpy arrays.

Start with `imread` and `imwrite`. For many files, `find` lists them, `iter_images`, `map_images`
and `imread_batch` read them on all cores, and `imwrite_batch` writes them. `read_header` and
`inspect` tell you about a file.
"""

import importlib
from typing import TYPE_CHECKING

from .batch import Result as Result
from .batch import iter_images as iter_images
from .batch import map_images as map_images
from .batch.stacking import imread_batch as imread_batch
from .batch.writing import imwrite_batch as imwrite_batch
from .errors import CorruptImageError as CorruptImageError
from .errors import LimitError as LimitError
from .errors import SgiError as SgiError
from .errors import SgiWarning as SgiWarning
from .errors import UnknownFormatError as UnknownFormatError
from .findings import Finding as Finding
from .headers import Colormap as Colormap
from .headers import ImgHeader as ImgHeader
from .headers import SgiHeader as SgiHeader
from .inspection import Report as Report
from .inspection import inspect as inspect
from .kernels import backends as backends
from .options import ReadOptions as ReadOptions
from .options import WriteOptions as WriteOptions
from .reading import decode as decode
from .reading import imread as imread
from .reading import iter_frames as iter_frames
from .reading import memmap as memmap
from .reading import read_header as read_header
from .reading import read_palette as read_palette
from .search import find as find
from .writing import encode as encode
from .writing import imwrite as imwrite

__version__ = "0.4.0"

if TYPE_CHECKING:
    from . import integrations as integrations
else:
    __all__ = sorted(name for name, value in globals().items() if callable(value))

    def __getattr__(name: str) -> object:
        """The integrations import other libraries, so they load at their first use."""
        if name == "integrations":
            return importlib.import_module(".integrations", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
