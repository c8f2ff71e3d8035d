"""Unix compress from its description, with none of the package's code.

It stands in where no program can be had. tests/peers checks it against `compress` and `gzip`.
"""


def compress(data, most_bits=16, has_clear=True, clear_every=None):
    """`clear_every` counts codes."""
    out, group, bits = bytearray([0x1F, 0x9D, most_bits | 0x80 * has_clear]), [], 9

    def flush(size):
        out.extend(sum(code << bits * i for i, code in enumerate(group)).to_bytes(size, "little"))
        group.clear()

    def put(code):
        group.append(code)
        if len(group) == 8:
            flush(bits)

    known, code, count = {}, None, 0
    for byte in data:
        if code is None or code << 8 | byte in known:
            code = byte if code is None else known[code << 8 | byte]
            continue
        put(code)
        free, count = 256 + has_clear + len(known), count + 1
        if free >> bits and bits < max(most_bits, 10):
            flush(bits if group else 0)
            bits += 1
        if free < 1 << most_bits:
            known[code << 8 | byte] = free
        if clear_every and count % clear_every == 0:
            put(256)
            flush(bits if group else 0)
            known, bits = {}, 9
        code = byte
    if code is not None:
        put(code)
    flush(-(-len(group) * bits // 8))
    return bytes(out)


def decompress(data):
    most_bits, first = data[2] & 0x1F, 257 if data[2] & 0x80 else 256
    strings, out, at, bits, previous = [bytes([n % 256]) for n in range(first)], [], 3, 9, None
    while group := data[at : at + bits]:
        at, packed, width = at + bits, int.from_bytes(group, "little"), bits
        for i in range(8 * len(group) // width):
            code = packed >> width * i & (1 << width) - 1
            if code == 256 and first == 257:
                strings, bits, previous = strings[:first], 9, None
                break
            string = strings[code] if code < len(strings) else previous + previous[:1]
            if previous and len(strings) < 1 << most_bits:
                strings.append(previous + string[:1])
            out.append(previous := string)
            if len(strings) >> bits and bits < max(most_bits, 10):
                bits += 1
                break
    return b"".join(out)
