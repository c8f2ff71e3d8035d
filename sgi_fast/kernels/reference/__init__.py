"""The kernels in pure Python: the readable statement of what those in src/ do.

A kernel goes from buffer to buffer, knows no policy, and reports what it met in each row.
"""

from zlib import crc32 as crc32

from numpy import empty as empty

from .expanding import Turns as Turns
from .expanding import expand as expand
from .lzw import LzwDecoder as LzwDecoder
from .lzw import lzw_encode as lzw_encode
from .walking import follow_rows as follow_rows
from .walking import last_start as last_start
from .walking import survey as survey
from .writing import Draft as Draft
from .writing import Packer as Packer
from .writing import split as split

# Only a native back end has these, since they exist for speed alone. It also has `Queue`.
read = read_ahead = Recipes = None
