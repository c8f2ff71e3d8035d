"""Decodes and encodes the LZW codes of Unix compress, which follow its three-byte header.

Each code stands for a string in a table. The first 256 strings are the single bytes. Each code
that is read adds a string to the table: the previous string, plus the first byte of the current
string. Codes are packed from the low bit up, and are 9 bits wide at first. They come in groups of
eight. When the width changes, or a CLEAR code empties the table, the rest of the group is skipped.
"""

from collections.abc import Iterator

from ...arrays import Bytes

CLEAR = 256
FIRST_BITS, MOST_BITS = 9, 16
_CODES_IN_GROUP = 8
_MOST_OUTPUT = 1 << 18
_CHECK_GAP = 10_000


class LzwDecoder:
    """An incremental decoder, for one thread at a time. `flags` is the header's last byte."""

    def __init__(self, flags: int) -> None:
        if not FIRST_BITS <= (most_bits := flags & 0x1F) <= MOST_BITS:
            raise ValueError(f"its codes have {most_bits} bits")
        self.data = bytearray()
        self.strings = _strings(self.data, most_bits, has_clear=flags >= 0x80)

    def decode(self, more: bytes, enough: int) -> bytes:
        """Adds `more` to the input, and decodes until it has `enough` bytes, or 256 KiB.

        The last string is never cut, so the result can be longer. An empty result means that more
        input is needed. Damage raises ValueError, after all the bytes before it have been returned.
        """
        self.data += more
        out = bytearray()
        while len(out) < min(enough, _MOST_OUTPUT) and (string := next(self.strings, None)):
            out += string
        if not out and string is None:
            raise ValueError("a code is not in its table")
        return bytes(out)


def _strings(data: bytearray, most_bits: int, has_clear: bool) -> Iterator[Bytes]:
    """Yields each code's string, and an empty one while it waits for data. It ends at damage."""
    # A string is stored as the code of its prefix and its last byte. Storing the whole strings
    # could take 2 GiB.
    table = [(-1, code % 256) for code in range(CLEAR + has_clear)]
    previous, string, next_bits = -1, bytearray(), FIRST_BITS
    while bits := next_bits:
        for place in range(0, _CODES_IN_GROUP * bits, bits):
            while 8 * len(data) < place + bits:
                yield b""
            code = link = int.from_bytes(data[:bits], "little") >> place & (1 << bits) - 1
            if code == CLEAR and has_clear:
                del table[CLEAR + 1 :]
                previous, next_bits = -1, FIRST_BITS
                break
            # The code may stand for the very string that it adds, which starts as the last one did.
            if adds := previous >= 0 and len(table) < 1 << most_bits:
                table.append((previous, string[0]))
            if code >= len(table):
                return
            string = bytearray()
            while link >= 0:
                link, byte = table[link]
                string.append(byte)
            string.reverse()
            if adds:
                table[-1] = previous, string[0]
            previous = code
            yield string
            # Even with a limit of 9 bits, gzip and compress expect the codes to grow to 10 bits.
            if len(table) >> bits and bits < max(most_bits, FIRST_BITS + 1):
                next_bits += 1
                break
        while len(data) < bits:
            yield b""
        del data[:bits]


def lzw_encode(data: Bytes) -> bytes:
    """Writes codes of up to 16 bits. A full table is cleared when compression gets worse."""
    if not data:
        return b""
    out, bit, bits, group_start = bytearray(2 * len(data) + 64), 0, FIRST_BITS, 0

    def put(code: int, next_bits: int = 0) -> None:
        nonlocal bit, bits, group_start
        at = bit // 8
        out[at : at + 3] = (out[at] | code << bit % 8).to_bytes(3, "little")
        bit += bits
        if next_bits:
            bit = group_start = bit + (group_start - bit) % (_CODES_IN_GROUP * bits)
            bits = next_bits

    known: dict[tuple[int, int], int] = {}
    code, next_check, best_ratio = data[0], _CHECK_GAP, 0
    for at, byte in enumerate(data[1:], 1):
        if (code, byte) in known:
            code = known[code, byte]
            continue
        if (free := CLEAR + 1 + len(known)) < 1 << MOST_BITS:
            put(code, free >> bits and bits + 1)
            known[code, byte] = free
        else:
            put(code)
            if at >= next_check:
                next_check, ratio = at + _CHECK_GAP, (at << 11) // bit
                if ratio < best_ratio:
                    put(CLEAR, FIRST_BITS)
                    known, ratio = {}, 0
                best_ratio = ratio
        code = byte
    put(code)
    return bytes(out[: (bit + 7) // 8])
