# _avx2 and _neon have the same functions, but for has_avx2.
from .reference import blank as blank
from .reference import compress as compress
from .reference import copy_rows as copy_rows
from .reference import expand as expand
from .reference import keep_heap as keep_heap
from .reference import packed_size as packed_size
from .reference import place as place
from .reference import read_files as read_files
from .reference import split as split
from .reference import survey as survey

def has_avx2() -> bool: ...
