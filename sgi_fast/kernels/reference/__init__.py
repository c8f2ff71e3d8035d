"""The kernels in pure Python: the readable statement of what those in src/ do.

A kernel goes from buffer to buffer, knows no policy, and reports what it met in each row.
"""

from zlib import crc32

from numpy import empty

from .expanding import Turns, expand
from .lzw import LzwDecoder, lzw_encode
from .walking import follow_rows, last_start, survey
from .writing import Draft, Packer, split

# Only a native back end has these, since they exist for speed alone. It also has `Queue`.
read = read_ahead = Recipes = None

__all__ = [
    "Draft",
    "LzwDecoder",
    "Packer",
    "Turns",
    "crc32",
    "empty",
    "expand",
    "follow_rows",
    "last_start",
    "lzw_encode",
    "split",
    "survey",
]
