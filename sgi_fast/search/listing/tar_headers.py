"""The fields of a tar header, and the records of a pax header."""

import re

from ...formats.signatures import tar_octal

BLOCK = 512
ZEROS = bytes(BLOCK)

_PAX_LENGTH = re.compile(rb" *([0-9]{1,9}) +")
_PAX_TIME = re.compile(rb"(-?)([0-9]{1,10})(?:\.([0-9]{0,9})[0-9]*)?")
_LATEST_SECOND = 2**63 // 10**9  # The operating system takes no later time.


class BadHeader(Exception):
    """The listing cannot go on. The message completes "the header at byte N ..."."""


def in_blocks(size: int, block: int = BLOCK) -> int:
    """Rounds up to a whole number of blocks."""
    return size + -size % block


def text(field: bytes) -> bytes:
    return field.partition(b"\0")[0]


def name_in(header: bytes) -> bytes:
    # Only a POSIX header has a prefix. GNU tar keeps times there, and older programs left junk.
    prefix = text(header[345:500]) if header[257:263] == b"ustar\0" else b""
    return prefix + b"/" * bool(prefix) + text(header[:100])


def size_in(header: bytes, pax: dict[bytes, bytes]) -> int:
    if stated := pax.get(b"size"):
        size = int(stated) if stated.isdigit() and len(stated) < 100 else None
    else:
        size = _number(header[124:136])
    if size is None or size < 0:
        raise BadHeader("has a size that is negative or is no number")
    return size


def modified_ns_in(header: bytes, pax: dict[bytes, bytes]) -> int | None:
    """Returns None for a time that makes no sense, since the member can be read without it."""
    if found := _PAX_TIME.fullmatch(pax.get(b"mtime", b"")):
        sign, seconds, fraction = found.groups(b"")
        modified_ns = int(sign + seconds + fraction.ljust(9, b"0"))
    elif (whole_seconds := _number(header[136:148])) is not None:
        modified_ns = whole_seconds * 10**9
    else:
        return None
    return modified_ns if abs(modified_ns) < _LATEST_SECOND * 10**9 else None


def pax_records(data: bytes, keys: frozenset[bytes]) -> dict[bytes, bytes] | None:
    """Picks `keys` from lines of the form "LENGTH KEY=VALUE". Returns None if one is malformed."""
    records, at = {}, 0
    while at < len(data) and data[at]:
        length = _PAX_LENGTH.match(data, at)
        end = at + int(length[1]) if length else at
        if not length or end <= length.end() or data[end - 1 : end] != b"\n":
            return None
        key, _, value = data[length.end() : end - 1].partition(b"=")
        if key in keys:
            records[key] = value
        at = end
    return records


def _number(field: bytes) -> int | None:
    """A number is octal text. GNU tar writes a large or a negative one in binary."""
    if field[0] == 0x80:
        return int.from_bytes(field[1:])
    if field[0] == 0xFF:
        return int.from_bytes(field, signed=True)
    return tar_octal(field)
