# _avx2 and _neon have the same functions, but for has_avx2.
from .twin import blank as blank
from .twin import compress as compress
from .twin import copy_rows as copy_rows
from .twin import expand as expand
from .twin import packed_size as packed_size
from .twin import place as place
from .twin import split as split
from .twin import survey as survey

def has_avx2() -> bool: ...
