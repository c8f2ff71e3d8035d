"""Drives the LZW kernels alone. An input is the size of the pieces, the flags, and the codes."""

import unix_compress
from handmade import noise, picture

import sgi_fast
from sgi_fast import kernels

BACKENDS = [kernels.load(name) for name in sgi_fast.backends()]
MOST_OUTPUT = 30_000  # keeps the pure-Python kernels quick


def seeds():
    for data in (picture(8, 60).tobytes(), bytes(9000), noise(1300).tobytes(), b"abab" * 300):
        for options in ({}, {"most_bits": 9}, {"has_clear": False}, {"clear_every": 41}):
            yield b"\7" + unix_compress.compress(data, **options)[2:]


def decoded(backend, flags, codes, step):
    """The output, and whether the codes were damaged."""
    out = bytearray()
    try:
        decoder = backend.LzwDecoder(flags)
        for at in range(0, len(codes), step):
            more = codes[at : at + step]
            while chunk := decoder.decode(more, step):
                out, more = out + chunk, b""
                if len(out) >= MOST_OUTPUT:
                    return out[:MOST_OUTPUT], False
    except ValueError:
        return out, True
    return out, False


def check(data):
    if len(data) < 2:
        return
    step, flags, codes = 1 + data[0], data[1], data[2:]
    expected, encoded = decoded(BACKENDS[-1], flags, codes, 1 << 20), BACKENDS[-1].lzw_encode(data)
    for backend in BACKENDS[:-1]:
        assert decoded(backend, flags, codes, step) == expected
        assert backend.lzw_encode(data) == encoded
    assert decoded(BACKENDS[0], 0x90, encoded, step) == (data[:MOST_OUTPUT], False)
