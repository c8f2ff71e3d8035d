"""gzip, bzip2, xz and Unix compress around a file, and the undoing of a save as UTF-8.

Each is unwrapped only as far as the reader asks, so a small file cannot fill memory.
"""

from ..arrays import Bytes
from ..findings import Finding
from ..options import ReadSettings
from .decompressors import MAGICS, Compress, Decompressor, Feed, Parts, Utf8, wrapper_of
from .sequential import StreamSource, stream_ceiling
from .sources import SMALL_FILE, MemorySource, Snapshot, Source

SUFFIXES = {".z": "compress", ".gz": "gzip", ".bz2": "bzip2", ".xz": "xz"}
_LONGEST_MAGIC = max(map(len, MAGICS))


def split_suffix(path: str) -> tuple[str, str]:
    """The path without its wrapper's suffix, and that suffix, which may be empty."""
    stem, dot, suffix = path.rpartition(".")
    return (stem, dot + suffix) if (dot + suffix).lower() in SUFFIXES else (path, "")


def unwrapped(source: Source, settings: ReadSettings, header_only: bool = False) -> Source:
    """What the source's wrapper holds, or else the source itself."""
    wrapper = wrapper_of(source.read(0, _LONGEST_MAGIC))
    if not wrapper:
        return source
    is_small_gzip = wrapper == "gzip" and type(source) is MemorySource
    if is_small_gzip and not header_only and (whole := _small_gzip(source.read(0, source.size))):
        return Snapshot(source.name, whole, wrapper=wrapper)
    feed = Feed(source, wrapper)
    decompressor = Compress(feed, settings.backend) if wrapper == "compress" else Parts(feed)
    return Contents(decompressor, stream_ceiling(settings.max_bytes))


def undo_utf8(source: Source, settings: ReadSettings) -> Source:
    contents = Contents(Utf8(Feed(source, "UTF-8")), stream_ceiling(settings.max_bytes))
    contents.wrapper = None
    return contents


def _small_gzip(data: Bytes) -> bytes | None:
    """A small file is read whole. One that is odd in any way is left to be read piece by piece."""
    import zlib

    if len(data) > SMALL_FILE or int.from_bytes(data[-4:], "little") > SMALL_FILE:
        return None
    inflater = zlib.decompressobj(16 + zlib.MAX_WBITS)
    try:
        whole = inflater.decompress(data, SMALL_FILE)
    except zlib.error:
        return None
    return whole if inflater.eof and not inflater.unused_data else None


class Contents(StreamSource):
    def __init__(self, decompressor: Decompressor, ceiling: float) -> None:
        self.decompressor, self.outer = decompressor, decompressor.feed.source
        super().__init__(self.outer.name, decompressor.pull, ceiling)
        self.wrapper, self.has_checksum = decompressor.feed.wrapper, True
        self.may_stay_open, self.bookmark = self.outer.may_stay_open, self.outer.bookmark
        # In a pipe, another part may never come. In a caller's file, it may be the next image.
        self.reads_ahead = not self.may_stay_open and not self.bookmark

    @property
    def fault(self) -> Finding | None:  # type: ignore[override]
        return self.decompressor.feed.fault or self.outer.fault

    def finish(self) -> None:
        self.decompressor.is_last_part = not self.reads_ahead
        if not (self.may_stay_open and self.decompressor.has_no_end):
            self.pass_rest()
        if not self.bookmark:
            self.outer.finish()

    def wrapper_end(self) -> int:
        return self.outer.wrapper_end() or self.decompressor.used()
