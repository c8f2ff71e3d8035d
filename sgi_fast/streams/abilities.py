"""Finds out what a caller's file object can really do.

File objects overstate their abilities: gzip over a pipe says that it can seek. So this looks at
all the layers of the object, down to the file or the pipe at the bottom.
"""

import io
import os
import stat
from functools import lru_cache
from typing import Literal, NamedTuple, Protocol, TypeAlias

from .inputs import CANNOT_SEEK


class Stream(Protocol):
    def read(self, size: int, /) -> bytes | None: ...


class Abilities(NamedTuple):
    # If this is not 0, it is a regular file from `open`, and no other field is set.
    file_size: int = 0
    position: int | None = None  # None unless it can really seek
    seeks_cheaply: bool = False  # A decompressor seeks back by starting again.
    is_sure_to_end: bool = False  # Asking for too many bytes cannot block.
    may_stay_open: bool = False  # It may have nothing to give for now, as a pipe may.
    is_member: bool = False  # It is a file in an archive, so a read is short only at the end.
    has_checksum: bool = False  # It verifies a checksum, but only when it is read to its end.
    is_buffered: bool = False  # `read` waits for all that it is asked for, and `read1` does not.


_Maker: TypeAlias = Literal["tarfile", "zipfile", "decompressor", "other"]
_DECOMPRESSORS = {"gzip", "bz2", "lzma", "_compression", "compression"}
_MOST_LAYERS = 8
_BARE = Abilities()
_RAW_PIPE = Abilities(may_stay_open=True)
_BUFFERED_PIPE = Abilities(may_stay_open=True, is_buffered=True)


def abilities_of(stream: Stream) -> Abilities:
    if not hasattr(stream, "seekable"):
        return _BARE
    # Only the exact types are read by their descriptor. A subclass may read in its own way.
    if type(stream) is io.BufferedReader or type(stream) is io.BufferedRandom:
        raw: object = stream.raw
    else:
        raw = stream
    if type(raw) is io.FileIO and raw.readable():
        if not raw.seekable():
            return _RAW_PIPE if raw is stream else _BUFFERED_PIPE
        if type(stream) is io.BufferedRandom:
            stream.flush()
        status = os.fstat(raw.fileno())
        if stat.S_ISREG(status.st_mode) and status.st_size:
            return Abilities(file_size=status.st_size)
    return _of_layers(stream)


def _of_layers(stream: Stream) -> Abilities:
    layers, makers = _layers(stream)
    bottom = layers[-1]
    # gzip over a pipe says that it can seek, and on Windows so does the pipe.
    is_pipe = type(bottom) is io.FileIO and not _is_on_disk(bottom)
    position = None if is_pipe else _position(layers)
    in_archive = "tarfile" in makers or "zipfile" in makers
    is_on_disk = type(bottom) is io.FileIO and not is_pipe
    is_sure_to_end = position is not None or in_archive or is_on_disk or type(bottom) is io.BytesIO
    decompresses = "decompressor" in makers or "zipfile" in makers
    return Abilities(
        position=position,
        seeks_cheaply=position is not None and not decompresses,
        is_sure_to_end=is_sure_to_end,
        may_stay_open=not is_sure_to_end and _gives_at_once(stream),
        is_member=makers[0] in ("tarfile", "zipfile"),
        has_checksum=decompresses and _reaches_checksum(layers, makers, is_sure_to_end),
        is_buffered=type(stream) is io.BufferedReader,
    )


def _gives_at_once(stream: object) -> bool:
    return type(stream) is io.BufferedReader or isinstance(stream, io.RawIOBase)


def _reaches_checksum(layers: list[object], makers: list[_Maker], is_sure_to_end: bool) -> bool:
    outermost = 0
    while makers[outermost] == "other":
        outermost += 1
    if makers[outermost] == "tarfile":  # A member ends before the archive's checksum.
        return False
    # Over an unbuffered pipe, looking for a decompressor's end would wait for the writer.
    below = layers[outermost + 1 :]
    return is_sure_to_end or not below or not isinstance(below[0], io.RawIOBase)


def _layers(stream: object) -> tuple[list[object], list[_Maker]]:
    """The stream and the streams below it, such as a buffer over a tar member over gzip."""
    layers: list[object] = []
    makers: list[_Maker] = []
    while stream is not None and len(layers) < _MOST_LAYERS:
        kind: type = type(stream)
        layers.append(stream)
        makers.append(_maker_of(kind))
        below = getattr(stream, "raw", None) or getattr(stream, "fileobj", None)
        if below is None and makers[-1] == "decompressor":
            below = getattr(stream, "_fp", None)  # bz2 and lzma have no public attribute.
        stream = below
    return layers, makers


@lru_cache(maxsize=32)
def _maker_of(kind: type) -> _Maker:
    modules = {each.__module__.partition(".")[0] for each in kind.__mro__}
    if "tarfile" in modules:
        return "tarfile"
    if "zipfile" in modules:
        return "zipfile"
    return "decompressor" if modules & _DECOMPRESSORS else "other"


def _is_on_disk(file: io.FileIO) -> bool:
    mode = os.fstat(file.fileno()).st_mode
    return stat.S_ISREG(mode) or stat.S_ISBLK(mode)


def _position(layers: list[object]) -> int | None:
    if not hasattr(layers[0], "tell") or not hasattr(layers[0], "seek"):
        return None
    try:
        for layer in layers:
            if not hasattr(layer, "seekable") or not layer.seekable():
                return None
        return int(layers[0].tell())
    except CANNOT_SEEK:
        return None
