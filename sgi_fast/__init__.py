"""Fast, exact reading and writing of SGI and Img image files as numpy arrays."""

from .batch import Result, imread_batch, iter_images
from .errors import CorruptImageError, LimitError, SgiError, SgiWarning, UnknownFormatError
from .findings import Finding
from .img.header import ImgHeader
from .inspection import Report, inspect
from .kernels import backends
from .options import ReadOptions, WriteOptions
from .reading import decode, imread, memmap, read_header, read_palette
from .sgi.header import Colormap, SgiHeader
from .writing import encode, imwrite

__version__ = "0.1.0"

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
    "imread",
    "imread_batch",
    "imwrite",
    "inspect",
    "iter_images",
    "memmap",
    "read_header",
    "read_palette",
]
