"""Tells the padding after a tar archive's end from a second archive.

An archive ends with two blocks of zeros, and is written in records of a fixed size. Old programs
did not clear their buffer, so the rest of the last record repeats an earlier record, headers
included. Nothing in an archive states the size of its records.
"""

import math
from typing import NamedTuple
from zlib import crc32

from .readers import TarReader
from .tar_headers import BLOCK, ZEROS, BadHeader, in_blocks, is_header, size_in

_USUAL_RECORD = 20 * BLOCK
_LARGEST_RECORD = 4 << 20  # This is more than any tape drive took.
_MOST_COMPARED = 256  # equal headers, which bounds the time


class Ending(NamedTuple):
    next_archive: int | None = None  # the offset of its first header
    junk: int | None = None  # the offset of bytes that are too many to be padding


def read_ending(reader: TarReader, header_offsets: dict[int, list[int]]) -> Ending:
    """Reads all that follows the zero blocks. `header_offsets` locates headers by their CRCs."""
    end = reader.position
    piece = next((piece for piece in reader.pieces(math.inf) if piece.count(0) < len(piece)), b"")
    if not piece:
        return Ending()
    tail = piece[(len(piece) - len(piece.lstrip(b"\0"))) // BLOCK * BLOCK :]
    start = reader.position - len(tail)
    tail += reader.read(_LARGEST_RECORD)
    reader.skip_to(math.inf)
    total = reader.position

    record_end = in_blocks(end, _USUAL_RECORD)
    sizes = range(in_blocks(total - end + 1), _LARGEST_RECORD + 1, BLOCK)
    possible_records = [size for size in sizes if total % size == 0]
    for offset in range(start, start + len(tail), BLOCK):
        if not is_header(block := tail[offset - start : offset - start + BLOCK]):
            continue
        earlier = header_offsets.get(crc32(block), [])[-_MOST_COMPARED:]
        if any((offset - each) % size == 0 for each in earlier for size in possible_records):
            continue
        if offset >= record_end:
            return Ending(next_archive=offset)
        # An archive with small records can be followed by another within one usual record. The
        # other has an end of its own, and the file then does not stop where the record would.
        if offset == start and (length := _length_of_archive(tail)):
            fills_record = total % _USUAL_RECORD == 0 and start + length < record_end
            if not fills_record:
                return Ending(next_archive=offset)
    is_padding = total <= record_end or (total % BLOCK == 0 and total - start < _LARGEST_RECORD)
    return Ending(junk=None if is_padding else start)


def _length_of_archive(data: bytes) -> int | None:
    """Follows the headers to their zero blocks. Returns None if they do not lead there."""
    at = 0
    while is_header(header := data[at : at + BLOCK]):
        try:
            at += BLOCK + in_blocks(size_in(header, {}))
        except BadHeader:
            return None
    is_cut_by_us = at >= len(data) >= _LARGEST_RECORD
    return at + 2 * BLOCK if header == ZEROS or is_cut_by_us else None
