# _avx2 and _neon have the same names, but for has_avx2.
from .reference import *  # noqa: F403

def has_avx2() -> bool: ...
