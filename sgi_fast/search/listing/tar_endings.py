"""Tells the padding after a tar archive's end from a second archive.

An archive ends with two blocks of zeros, and is written in records of a fixed size. Old programs
did not clear their buffer, so the rest of the last record repeats an earlier record, headers
included. In an archive of a single record, the rest is whatever the memory held, which can be a
part of another archive. Nothing in an archive states the size of its records, and a tape or a
transfer may have added more padding. So some endings cannot be told from a second archive.
"""

import math
from typing import NamedTuple
from zlib import crc32

from ...formats.signatures import is_tar_header
from .readers import TarReader
from .tar_headers import BLOCK, ZEROS, BadHeader, in_blocks, size_in

_USUAL_RECORD = 20 * BLOCK
_LARGEST_RECORD = 4 << 20  # This is more than any tape drive took.
_MOST_COMPARED = 256  # equal headers, which bounds the time


class Ending(NamedTuple):
    next_archive: int | None = None  # the offset of its first header
    stray_header: int | None = None  # the offset of a header that may or may not be stale
    junk: int | None = None  # the offset of bytes that are too many to be padding


class _Tail(NamedTuple):
    """What follows an archive. The offsets count from the start of the file."""

    archive_end: int  # after the two zero blocks
    start: int  # of the first block that is not all zeros
    filled_end: int  # after the last byte that is not zero
    file_end: int
    data: bytes  # from `start`, and no more than is needed to hold the largest record

    def block(self, offset: int) -> bytes:
        return self.data[offset - self.start : offset - self.start + BLOCK]

    def follows_clean_record(self, offset: int) -> bool:
        """Whether zeros pad the archive to a usual record that ends exactly at this offset."""
        return self.archive_end < self.start == offset and offset % _USUAL_RECORD == 0


def read_ending(reader: TarReader, header_offsets: dict[int, list[int]]) -> Ending:
    """Reads all that follows the zero blocks. `header_offsets` locates headers by their CRCs."""
    if not (tail := _read_tail(reader)):
        return Ending()
    strays = _stray_headers(tail, header_offsets)
    record_end = in_blocks(tail.archive_end, _USUAL_RECORD)
    is_too_long = tail.filled_end - tail.archive_end > _LARGEST_RECORD
    for offset in strays:
        is_past_padding = is_too_long and (offset == tail.start or offset >= record_end)
        if is_past_padding or _starts_archive(tail, offset):
            return Ending(next_archive=offset)
    if strays and tail.file_end != record_end:
        return Ending(stray_header=strays[0])
    has_whole_blocks = in_blocks(tail.filled_end) <= tail.file_end
    is_padding = tail.filled_end <= record_end or (has_whole_blocks and not is_too_long)
    return Ending(junk=None if is_padding else tail.start)


def _read_tail(reader: TarReader) -> _Tail | None:
    """Returns None if only zeros follow."""
    archive_end, start, filled_end, data = reader.position, 0, 0, bytearray()
    for piece in reader.pieces(math.inf):
        if piece.count(0) < len(piece):
            filled_end = reader.position - len(piece) + len(piece.rstrip(b"\0"))
            if not data:
                piece = piece[(len(piece) - len(piece.lstrip(b"\0"))) // BLOCK * BLOCK :]
                start = reader.position - len(piece)
        if filled_end and len(data) <= _LARGEST_RECORD:
            data += piece
    return _Tail(archive_end, start, filled_end, reader.position, bytes(data)) if data else None


def _stray_headers(tail: _Tail, header_offsets: dict[int, list[int]]) -> list[int]:
    """The offsets of the headers that an earlier record of this archive does not account for."""
    sizes = range(in_blocks(tail.file_end - tail.archive_end + 1), _LARGEST_RECORD + 1, BLOCK)
    possible_records = [size for size in sizes if tail.file_end % size == 0]

    def is_repeated(offset: int, distance: int) -> bool:
        if any(distance % size == 0 for size in possible_records):
            return True
        # If zeros were added later, the file's size says nothing. The distance is then the record.
        fits = tail.filled_end <= in_blocks(tail.archive_end, distance) <= tail.file_end
        return fits and not tail.follows_clean_record(offset)

    strays = []
    for offset in range(tail.start, tail.start + len(tail.data), BLOCK):
        if is_tar_header(block := tail.block(offset)):
            earlier = header_offsets.get(crc32(block), [])[-_MOST_COMPARED:]
            if not any(is_repeated(offset, offset - each) for each in earlier):
                strays.append(offset)
    return strays


def _starts_archive(tail: _Tail, offset: int) -> bool:
    """Whether the file divides at this header into two archives, each of whole records."""
    if tail.follows_clean_record(offset):
        return True
    is_first = offset == tail.start
    if not is_first and offset != in_blocks(tail.archive_end, _USUAL_RECORD):
        return False
    if (length := _length_of_archive(tail, offset)) is None:
        return False
    usual_end = offset + in_blocks(length, _USUAL_RECORD)
    if usual_end == tail.file_end:
        return True
    if offset % _USUAL_RECORD == 0 and is_tar_header(tail.block(usual_end)):
        return True  # That header starts a third archive.
    largest_shared_record = math.gcd(offset, tail.file_end)
    return is_first and offset + in_blocks(length, largest_shared_record) == tail.file_end


def _length_of_archive(tail: _Tail, offset: int) -> int | None:
    """Follows the headers to their zero blocks. Returns None if they do not lead there."""
    at = offset
    while is_tar_header(header := tail.block(at)):
        try:
            at += BLOCK + in_blocks(size_in(header, {}))
        except BadHeader:
            return None
    return at + 2 * BLOCK - offset if header == ZEROS else None
