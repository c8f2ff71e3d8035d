"""The attributes of both Img formats: three numbers of four characters, then associated data."""

from ...arrays import Bytes
from ...errors import CorruptImageError

FIELDS_SIZE = 12
_PADDING = b"\0\x1a\r\n"  # bytes that transfers, tapes and editors add to the end of a file


def parse_number(name: str, what: str, field: bytes) -> int | None:
    """Reads a number that is justified to the left or to the right. A blank field gives None."""
    digits = field.strip(b" \t\r\n\0")
    if digits.isdigit():
        return int(digits)
    if digits:
        raise CorruptImageError(f"{name}: {what} is {field.decode('latin-1')!r}, not a number.")
    return None


def parse_size(name: str, attributes: bytes) -> tuple[int, int]:
    width = parse_number(name, "the width, in columns 1 to 4 of the attributes,", attributes[:4])
    height = parse_number(name, "the height, in columns 5 to 8 of the attributes,", attributes[4:8])
    if not width or not height:
        raise CorruptImageError(
            f"{name}: the attributes give no {'height' if width else 'width'}: "
            "width and height take four columns each."
        )
    return width, height


def is_padding(surplus: Bytes) -> bool:
    """Whether the bytes after the pixels are harmless. Other bytes mean that the size is wrong."""
    return not bytes(surplus).strip(_PADDING)
