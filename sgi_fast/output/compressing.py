"""Compresses a file with gzip, bzip2, xz or Unix compress, as its suffix says."""

from .. import kernels

_COMPRESS_HEADER = b"\x1f\x9d\x90"  # the magic number, and codes of up to 16 bits with CLEAR


def wrap(data: bytes, suffix: str, backend: str | None = None) -> bytes:
    """Any other suffix leaves the data as it is."""
    suffix = suffix.lower()
    if suffix == ".z":
        return _COMPRESS_HEADER + kernels.load(backend).lzw_encode(data)
    if suffix == ".gz":
        import gzip

        return gzip.compress(data, compresslevel=6, mtime=0)
    if suffix == ".bz2":
        import bz2

        return bz2.compress(data)
    if suffix == ".xz":
        import lzma

        return lzma.compress(data)
    return data
