"""Puts gzip, bzip2, xz or Unix compress around a file."""

from .. import kernels
from ..streams.wrappers import SUFFIXES

_COMPRESS_HEADER = b"\x1f\x9d\x90"  # the magic number, and codes of up to 16 bits with CLEAR


def wrap(data: bytes, suffix: str, backend: str | None = None) -> bytes:
    wrapper = SUFFIXES.get(suffix.lower())
    if wrapper == "compress":
        return _COMPRESS_HEADER + kernels.load(backend).lzw_encode(data)
    if wrapper == "gzip":
        import gzip

        return gzip.compress(data, compresslevel=6, mtime=0)
    if wrapper == "bzip2":
        import bz2

        return bz2.compress(data)
    if wrapper == "xz":
        import lzma

        return lzma.compress(data)
    return data
