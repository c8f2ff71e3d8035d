"""Opens what is inside a compressed file, or inside a file that was saved as UTF-8 text.

The contents are decompressed only as far as they are read, so a small file cannot fill memory.
"""

from ..arrays import Bytes
from ..kernels.jobs import SMALL_FILE
from ..options import ReadSettings
from .data import InMemory
from .decompressors import MAGICS, Compress, Decompressor, Feed, Parts, Utf8, compression_of
from .inputs import Cursor, Input
from .sequential import Reader, stream_ceiling

SUFFIXES = {".z": "compress", ".gz": "gzip", ".bz2": "bzip2", ".xz": "xz"}
_LONGEST_MAGIC = max(map(len, MAGICS))


def split_suffix(path: str) -> tuple[str, str]:
    """The path without its compression suffix, and that suffix, which may be empty."""
    stem, dot, suffix = path.rpartition(".")
    return (stem, dot + suffix) if (dot + suffix).lower() in SUFFIXES else (path, "")


def decompressed(source: Input, settings: ReadSettings, header_only: bool = False) -> Input:
    """The contents of a compressed source, or else the source itself."""
    compression = compression_of(source.read(0, _LONGEST_MAGIC))
    if not compression:
        return source
    is_whole = isinstance(source, Cursor) and not source.bookmark and not source.fault
    may_be_small = compression == "gzip" and is_whole and source.size <= SMALL_FILE
    if may_be_small and not header_only and (whole := _small_gzip(source.read(0, source.size))):
        contents: Input = Cursor(InMemory(source.name, whole))
    else:
        feed = Feed(source, compression)
        is_lzw = compression == "compress"
        contents = _reader(Compress(feed, settings.backend) if is_lzw else Parts(feed), settings)
    contents.compression = compression
    return contents


def undo_utf8(source: Input, settings: ReadSettings) -> Input:
    return _reader(Utf8(Feed(source, "UTF-8")), settings)


def _reader(decompressor: Decompressor, settings: ReadSettings) -> Reader:
    outer = decompressor.feed.source
    reader = Reader(outer.name, decompressor, stream_ceiling(settings.max_bytes))
    reader.bookmark = outer.bookmark
    return reader


def _small_gzip(data: Bytes) -> bytes | None:
    """Inflates a small file in one call. A file that is odd in any way gives None."""
    import zlib

    if int.from_bytes(data[-4:], "little") > SMALL_FILE:
        return None
    inflater = zlib.decompressobj(16 + zlib.MAX_WBITS)
    try:
        whole = inflater.decompress(data, SMALL_FILE)
    except zlib.error:
        return None
    return whole if inflater.eof and not inflater.unused_data else None
