"""Bytes written out from the specification."""

import numpy as np
import pytest
from handmade import expanded, header, rle_file, rows_of, same

import sgi_fast

pytestmark = pytest.mark.kernels
# The example program of the specification: a ramp, 23 by 15.
RAMP = np.array([[255 * x // 22 for x in range(23)]] * 15, np.uint8)
EXAMPLE = (
    bytes.fromhex("01da 00 01 0002 0017 000f 0001 00000000 000000ff 00000000")
    + b"No Name".ljust(80, b"\0")
    + bytes(4 + 404)
    + RAMP.tobytes()
)


def test_the_example_reads():
    same(sgi_fast.decode(EXAMPLE), RAMP)
    assert sgi_fast.read_header(EXAMPLE) == sgi_fast.SgiHeader(
        "sgi", 23, 15, 1, "none", 1, 2, 0, 255, "No Name", sgi_fast.Colormap.NORMAL, bytes(404)
    )


def test_the_example_writes():
    assert sgi_fast.encode(RAMP, compression="none", name="No Name") == EXAMPLE


def test_verbatim_is_planes_of_big_endian_rows_from_the_bottom():
    data = header(1, 2, 2, rle=False, bpc=2) + bytes.fromhex("0102 0304 0506 0708")
    image = np.array([[[0x0304, 0x0708]], [[0x0102, 0x0506]]], np.uint16)
    same(sgi_fast.decode(data), image)
    assert sgi_fast.encode(image, compression="none") == data


def test_rle_both_ways():
    data = header(5, 2) + bytes.fromhex("00000210 00000216 00000006 00000003 0307820102 00 050900")
    image = np.array([[9, 9, 9, 9, 9], [7, 7, 7, 1, 2]], np.uint8)
    same(sgi_fast.decode(data), image)
    assert sgi_fast.encode(image) == data.ljust(512 + 32 * 2, b"\0")  # padded for Blender


def test_a_16_bit_repeat_is_swapped_once():
    data = header(40, 1, bpc=2) + bytes.fromhex("00000208 0000000a 0027 1234 0081 abcd 0000")
    image = np.array([[0x1234] * 39 + [0xABCD]], np.uint16)
    same(sgi_fast.decode(data), image)
    assert sgi_fast.encode(image) == data.ljust(512 + 32, b"\0")


def test_a_run_and_then_one_last_sample():
    assert rows_of(sgi_fast.encode(np.array([[5, 5, 5, 9]], np.uint8))) == [[3, 5, 129, 9, 0]]


def test_every_count_of_both_kinds():
    for bpc in (1, 2):
        row = []
        for count in range(1, 128):
            row += [count, 255 - count, 128 + count, *range(count)]
        samples = expanded([*row, 0])
        data = rle_file(header(len(samples), 7, bpc=bpc), [[*row, 0]] * 7, bpc)
        same(sgi_fast.decode(data), np.array([samples] * 7, f"u{bpc}"))


def test_rows_of_nothing_but_one_sample_packets():
    row = [unit for x in range(300) for unit in (1 + 128 * (x % 2), x % 256)]
    data = rle_file(header(300, 9), [row] * 9)
    for rows in (None, slice(2, 5)):
        expected = np.array([np.arange(300) % 256] * 9, np.uint8)[rows or slice(None)]
        same(sgi_fast.decode(data, rows=rows), expected)
