"""The CRC-32 of zip archives."""

from zlib import crc32

__all__ = ["crc32", "join_crcs"]


def join_crcs(first: int, second: int, second_size: int, /) -> int:
    """The CRC of two pieces in a row, from that of each. The native one needs no pass over them."""
    zeros = bytes(second_size)
    return crc32(zeros, first) ^ crc32(zeros) ^ second
