"""Odd files that hold every sample: exact and silent, at any size and both depths."""

import numpy as np
import pytest
from handmade import (
    Trickle,
    both_depths,
    both_storages,
    header,
    packets,
    picture,
    same,
    sgi,
    tables,
)

import sgi_fast

pytestmark = pytest.mark.kernels
sizes = pytest.mark.parametrize("size", [(2, 7), (37, 300)], ids=["small", "large"])


def check(data, image, code):
    for source in (data, Trickle(data)):
        same(sgi_fast.imread(source, errors="strict"), image)
    assert sgi_fast.read_header(Trickle(data)).shape == image.shape
    findings = sgi_fast.inspect(data).findings
    assert {finding.severity for finding in findings} == {"note"}
    assert {finding.code for finding in findings} - {"sixteen-bit", "levels-auto"} == {
        *code.split()
    }


@sizes
@both_depths
@pytest.mark.parametrize(
    ("oddity", "code"),
    [
        ({"end": ()}, "no-terminator"),
        ({"end": (128,)}, "terminator-128"),
        ({"shuffle": True}, "rows-unordered"),
        ({"length": lambda row: 0}, "length-wrong"),
        ({"length": lambda row: 2**31}, "length-wrong"),
        ({"dimension": 1}, "dimension-wrong"),
        ({"dimension": 2}, "dimension-wrong"),
        ({"dimension": 4}, "dimension-wrong"),
        ({"dimension": 0}, "dimension-wrong"),
        ({"name": b"\xe9" * 80}, "name-junk"),
        ({"name": b"a\0left over"}, "name-junk"),
        ({"reserved": b"junk"}, "reserved-junk"),
        ({"colormap": -77}, "colormap-unknown"),
        ({"colormap": 1}, "colormap-stale"),
        ({"colormap": 2}, "colormap-stale"),
        ({"pixmin": 9, "pixmax": 3}, "pixel-range"),
        ({"order": "<"}, "little-endian"),
    ],
)
def test_oddities(size, dtype, oddity, code):
    image = picture(*size, 3, dtype)
    check(sgi(image, **oddity), image, code)


@both_depths
def test_lengths_without_the_terminator(dtype):
    image = picture(5, 50, 3, dtype)
    check(
        sgi(image, length=lambda row: len(row) - image.itemsize), image, "length-omits-terminator"
    )


@sizes
@both_depths
@both_storages
def test_little_endian_with_storage_and_bpc_as_one_word(size, dtype, rle):
    image = picture(*size, 3, dtype)
    data = sgi(image, rle, order="<")
    check(data, image, "little-endian")
    check(data[:2] + data[3:1:-1] + data[4:], image, "little-endian")


@sizes
@both_depths
@both_storages
@pytest.mark.parametrize("junk", [2, 3, 700, 65535])
def test_dimension_decides_where_the_sizes_cannot_be_held(size, dtype, rle, junk):
    height, width = size
    image = picture(height, width, 1, dtype)
    check(sgi(image, rle, sizes=(width, height, junk), dimension=2), image, "sizes-ignored")
    row = image[:1]
    check(sgi(row, rle, sizes=(width, junk, junk), dimension=1), row, "sizes-ignored")


def test_a_cut_rle_file_is_not_taken_for_fewer_planes():
    data = sgi(picture(30, 100), dimension=2)
    with pytest.raises(sgi_fast.CorruptImageError, match="truncated"):
        sgi_fast.decode(data[:-200])


@both_depths
@both_storages
def test_sizes_of_zero_and_trailing_bytes(dtype, rle):
    image = picture(1, 200, 1, dtype)
    check(sgi(image, rle, sizes=(200, 0, 0), dimension=1), image, "size-zero")
    check(sgi(image, rle) + b"\xff" * 999, image, "trailing-bytes")


@both_depths
@both_storages
@pytest.mark.parametrize(("channels", "code"), [(2, "grey-alpha"), (11, "many-channels")])
def test_unusual_channel_counts(dtype, rle, channels, code):
    image = picture(9, 70, channels, dtype)
    check(sgi(image, rle), image, code)


def test_16_bit_rows_at_odd_offsets_with_junk_in_their_counts():
    image = np.repeat(np.array([[0x0102, 0x0304] * 20] * 9, np.uint16), 9, axis=1)
    units = np.array([*packets(image[0]), 128], ">u2")
    units[::2] |= 0xA500
    table = np.array([585] * 9 + [units.nbytes] * 9, ">u4").tobytes()
    data = header(360, 9, bpc=2) + table + b"\0" + units.tobytes() + bytes(2000)
    check(data, image, "odd-offset count-junk terminator-128 rows-shared trailing-bytes")


def test_a_row_in_the_reserved_bytes():
    data = header(5, 1, reserved=bytes([5, 9, 0])) + bytes.fromhex("0000006c 00000003")
    assert tables(data) == [[108], [3]]
    check(data, np.full((1, 5), 9, np.uint8), "row-in-header reserved-junk")


def test_names_are_utf8_or_else_latin1():
    for field in ("café".encode(), "café".encode("latin-1") + b"\0junk"):
        assert sgi_fast.read_header(sgi(picture(1, 1), name=field)).name == "café"


def test_an_ordinary_file_has_no_findings():
    data = sgi(picture(9, 40))
    assert sgi_fast.inspect(data) == sgi_fast.Report(sgi_fast.read_header(data), ())
