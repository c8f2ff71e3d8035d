"""The kernels in pure Python: the readable statement of what those in src/ do.

A kernel goes from buffer to buffer, knows no policy, and reports what it met in each row.
"""

from .checksum import crc32, join_crcs
from .files import read_files
from .lzw import LzwDecoder, lzw_encode
from .reading import Turns, expand
from .staging import rename_files, stage_files
from .walking import follow_rows, last_start, survey
from .writing import Draft, Packer, packed_size, split

__all__ = [
    "Draft",
    "LzwDecoder",
    "Packer",
    "Turns",
    "crc32",
    "expand",
    "follow_rows",
    "join_crcs",
    "last_start",
    "lzw_encode",
    "packed_size",
    "read_files",
    "rename_files",
    "split",
    "stage_files",
    "survey",
]
