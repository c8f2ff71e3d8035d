"""Decodes and encodes the LZW codes of Unix compress, which follow its three-byte header.

Each code stands for a string in a table. The first 256 strings are the single bytes. Each code
that is read adds a string to the table: the previous string, plus the first byte of the current
string. Codes are packed from the low bit up, and are 9 bits wide at first. They come in groups of
eight. When the width changes, or a CLEAR code empties the table, the rest of the group is skipped.
"""

from ...arrays import Bytes

CLEAR = 256
FIRST_BITS, MOST_BITS = 9, 16
_CODES_IN_GROUP = 8
_MOST_OUTPUT = 1 << 18
_CHECK_GAP = 10_000


class _Codes:
    """The position and the width of the next code."""

    def __init__(self) -> None:
        self.bit, self.bits, self.in_group = 0, FIRST_BITS, 0

    def pass_one(self) -> None:
        self.bit += self.bits
        self.in_group = (self.in_group + 1) % _CODES_IN_GROUP

    def start_group(self, bits: int) -> None:
        self.bit += -self.in_group % _CODES_IN_GROUP * self.bits
        self.bits, self.in_group = bits, 0


class LzwDecoder:
    """An incremental decoder, for one thread at a time. `flags` is the header's last byte."""

    def __init__(self, flags: int) -> None:
        self.most_bits, self.has_clear = flags & 0x1F, bool(flags & 0x80)
        if not FIRST_BITS <= self.most_bits <= MOST_BITS:
            raise ValueError(f"its codes have {self.most_bits} bits")
        self.first_free = CLEAR + 1 if self.has_clear else CLEAR
        # A string is stored as the code of its prefix and its last byte. Storing the whole strings
        # could take 2 GiB.
        self.strings = [(-1, code % 256) for code in range(self.first_free)]
        self.previous, self.first_byte = -1, 0
        self.codes, self.data = _Codes(), b""

    def decode(self, more: bytes, enough: int) -> bytes:
        """Adds `more` to the input, and decodes until it has `enough` bytes, or 256 KiB.

        The last string is never cut, so the result can be longer. An empty result means that more
        input is needed. Damage raises ValueError, after all the bytes before it have been returned.
        """
        codes, strings, out = self.codes, self.strings, bytearray()
        if more:
            used = min(codes.bit // 8, len(self.data))
            self.data = self.data[used:] + more
            codes.bit -= 8 * used
        while len(out) < min(enough, _MOST_OUTPUT) and codes.bit + codes.bits <= 8 * len(self.data):
            word = int.from_bytes(self.data[codes.bit // 8 : codes.bit // 8 + 3], "little")
            code = word >> codes.bit % 8 & (1 << codes.bits) - 1
            can_add = self.previous >= 0 and len(strings) < 1 << self.most_bits
            is_being_added = can_add and code == len(strings)
            if code >= len(strings) and not is_being_added:
                if out:
                    break
                raise ValueError("a code is not in its table")
            codes.pass_one()
            if code == CLEAR and self.has_clear:
                codes.start_group(FIRST_BITS)
                del strings[self.first_free :]
                self.previous = -1
                continue
            if is_being_added:
                string = self._string(self.previous) + bytes([self.first_byte])
            else:
                string = self._string(code)
            if can_add:
                strings.append((self.previous, string[0]))
            self.previous, self.first_byte = code, string[0]
            out += string
            # Even with a limit of 9 bits, gzip and compress expect the codes to grow to 10 bits.
            if len(strings) >> codes.bits and codes.bits < max(self.most_bits, FIRST_BITS + 1):
                codes.start_group(codes.bits + 1)
        return bytes(out)

    def _string(self, code: int) -> bytearray:
        string = bytearray()
        while code >= 0:
            code, byte = self.strings[code]
            string.append(byte)
        return string[::-1]


def lzw_encode(data: Bytes) -> bytes:
    """Writes codes of up to 16 bits. A full table is cleared when compression gets worse."""
    if not data:
        return b""
    codes, out = _Codes(), bytearray(2 * len(data) + 64)

    def put(code: int) -> None:
        at, shift = divmod(codes.bit, 8)
        out[at : at + 3] = (out[at] | code << shift).to_bytes(3, "little")
        codes.pass_one()

    known: dict[tuple[int, int], int] = {}
    code, next_check, best_ratio = data[0], _CHECK_GAP, 0
    for at, byte in enumerate(data[1:], 1):
        if (code, byte) in known:
            code = known[code, byte]
            continue
        put(code)
        free = CLEAR + 1 + len(known)
        if free < 1 << MOST_BITS:
            if free >> codes.bits:
                codes.start_group(codes.bits + 1)
            known[code, byte] = free
        elif at >= next_check:
            next_check, ratio = at + _CHECK_GAP, (at << 11) // codes.bit
            if ratio < best_ratio:
                put(CLEAR)
                codes.start_group(FIRST_BITS)
                known, ratio = {}, 0
            best_ratio = ratio
        code = byte
    put(code)
    return bytes(out[: (codes.bit + 7) // 8])
