"""The kernels in pure Python: the readable statement of what those in src/ do.

A kernel goes from buffer to buffer, knows no policy, and reports what it met in each row.
"""

from .reading import expand, keep_heap, read_files, survey
from .writing import Draft, Packer, packed_size, split

__all__ = ["Draft", "Packer", "expand", "keep_heap", "packed_size", "read_files", "split", "survey"]
