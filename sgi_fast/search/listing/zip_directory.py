"""Reads the directory at the end of a zip archive, with its names as they are stored.

Python's zipfile is not used here. It refuses a whole archive for one name that is not valid UTF-8,
and which names it refuses depends on the version of Python.
"""

import os
import re
import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

# Each record starts with a magic number. Only the fields that we need are unpacked.
_END = struct.Struct("<4s8xII2x")  # the directory's size and offset
_END_64 = struct.Struct("<4s36xQQ")  # the same, for a large archive
_LOCATOR_64 = struct.Struct("<4s4xQ4x")  # the offset of that
_ENTRY = struct.Struct("<4sxB2xHHHHIIIHHH4xII")
LOCAL_HEADER = struct.Struct("<4s22xHH")  # the sizes of the name and the extras that follow it
LOCAL_MAGIC = b"PK\3\4"
_LONGEST_LOCAL_HEADER = LOCAL_HEADER.size + 2 * 0xFFFF
_LONGEST_COMMENT = 0xFFFF
_SEE_ZIP64 = 0xFFFF_FFFF  # The real value of a field that holds this is in an extra field.
_ZIP64 = 0x0001  # the tag of that field


class BadDirectory(Exception):
    """The message completes "the zip archive is damaged: ..."."""


class Stored(NamedTuple):
    """A member, as the directory describes it."""

    name: bytes
    system: int  # the kind of system that made it
    flags: int
    method: int
    local_time: tuple[int, int, int, int, int, int]
    crc: int
    size: int
    stored_size: int
    offset: int  # of its header
    attributes: int  # The low byte has those of DOS, and the high half has a Unix mode.
    extras: dict[int, bytes]


def read_directory(file: IO[bytes]) -> Iterator[Stored]:
    start, size, shift = _locate(file)
    file.seek(start)
    directory, at = file.read(size), 0
    while at < len(directory):
        fixed = directory[at : at + _ENTRY.size]
        if len(fixed) < _ENTRY.size or not fixed.startswith(b"PK\1\2"):
            raise BadDirectory(f"its directory has no entry at byte {start + at}")
        _, system, flags, method, time, date, crc, *rest = _ENTRY.unpack(fixed)
        stored_size, size, name_size, extras_size, comment_size, attributes, offset = rest
        name_end = at + _ENTRY.size + name_size
        name = directory[at + _ENTRY.size : name_end]
        extras = extra_fields(directory[name_end : name_end + extras_size])
        size, stored_size, offset = _widened([size, stored_size, offset], extras.get(_ZIP64, b""))
        day = 1980 + (date >> 9), date >> 5 & 15 or 1, date & 31 or 1  # Some writers leave it zero.
        local_time = *day, time >> 11, time >> 5 & 63, 2 * (time & 31)
        where = size, stored_size, offset + shift
        yield Stored(name, system, flags, method, local_time, crc, *where, attributes, extras)
        at = name_end + extras_size + comment_size


def extra_fields(extras: bytes) -> dict[int, bytes]:
    fields, at = {}, 0
    while at + 4 <= len(extras):
        tag, size = struct.unpack_from("<HH", extras, at)
        fields[tag] = extras[at + 4 : at + 4 + size]
        at += 4 + size
    return fields


def _widened(values: list[int], zip64: bytes) -> list[int]:
    wide = (int.from_bytes(zip64[at : at + 8], "little") for at in range(0, len(zip64) - 7, 8))
    return [next(wide, value) if value == _SEE_ZIP64 else value for value in values]


def _locate(file: IO[bytes]) -> tuple[int, int, int]:
    """The directory's offset and size, and how far a prefix has moved everything in the file."""
    tail_start = file.seek(max(0, file.seek(0, os.SEEK_END) - _LONGEST_COMMENT - _END.size))
    tail = file.read(_LONGEST_COMMENT + _END.size)
    # The record that ends the archive is followed by a comment, so it has to be searched for.
    if len(tail) < _END.size or (at := tail.rfind(b"PK\5\6", 0, len(tail) - _END.size + 4)) < 0:
        raise BadDirectory("it has no directory at its end, so it may be cut off")
    _, size, stated = _END.unpack_from(tail, at)
    end = tail_start + at
    if locator := _record(file, end - _LOCATOR_64.size, _LOCATOR_64, b"PK\6\7"):
        # The locator's offset is wrong after a prefix, but as a rule the record comes just before.
        for offset in end - _LOCATOR_64.size - _END_64.size, min(locator[0], end):
            if record := _record(file, offset, _END_64, b"PK\6\6"):
                (size, stated), end = record, offset
                break
    if size > end:
        raise BadDirectory(f"its directory claims {size:,} bytes, more than the file has")
    if _is_start_of_member(file, shift := end - size - stated):
        raise BadDirectory("its last directory is that of a zip inside it, so it may be cut off")
    return end - size, size, shift


def _is_start_of_member(file: IO[bytes], offset: int) -> bool:
    """Whether the header of a member ends exactly at that offset."""
    if offset <= 0:
        return False
    start = file.seek(max(0, offset - _LONGEST_LOCAL_HEADER))
    before = file.read(offset - start)
    return any(
        at + LOCAL_HEADER.size + sum(LOCAL_HEADER.unpack_from(before, at)[1:]) == len(before)
        for at in (found.start() for found in re.finditer(LOCAL_MAGIC, before))
        if at + LOCAL_HEADER.size <= len(before)
    )


def _record(file: IO[bytes], offset: int, layout: struct.Struct, magic: bytes) -> tuple[int, ...]:
    """The fields of the record at that offset, or none if it is not there."""
    if offset < 0:
        return ()
    file.seek(offset)
    data = file.read(layout.size)
    return layout.unpack(data)[1:] if len(data) == layout.size and data.startswith(magic) else ()
