"""Unix compress. tests/peers has the real programs."""

import itertools
import os
import tracemalloc
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import unix_compress
from handmade import FAULTS, Trickle, noise, picture, same, sgi

import sgi_fast
from sgi_fast import kernels

pytestmark = pytest.mark.kernels
IMAGE = picture(40, 300)


def test_a_file_whose_contents_end_with_a_buffer():
    same(sgi_fast.imread(FAULTS / "square.bw.Z"), np.tile(np.arange(256, dtype=np.uint8), (256, 1)))


@pytest.mark.parametrize(
    "options",
    [{"most_bits": bits} for bits in (9, 10, 12, 16)]
    + [{"clear_every": count} for count in (1, 7, 8, 255, 256, 1001)]
    + [{"has_clear": False}],
    ids=str,
)
@pytest.mark.slow
def test_every_width_and_clear_at_any_place_in_a_group(options):
    wrapped = unix_compress.compress(sgi(IMAGE, False), **options)
    same(sgi_fast.decode(wrapped), IMAGE)
    same(sgi_fast.imread(Trickle(wrapped, 5)), IMAGE)


@pytest.mark.parametrize("size", [0, 1, 2, 255, 256, 257, 258, 770, 5000])
def test_until_the_table_is_full_there_is_one_right_encoding(size):
    for data in (noise(size).tobytes(), bytes(size * 9)):
        assert kernels.load(None).lzw_encode(data) == unix_compress.compress(data)[3:]


@pytest.mark.trial
def test_a_table_that_has_gone_stale_is_cleared():
    data = (noise(150_000) | 128).tobytes() + (noise(150_000) & 3).tobytes()
    codes = kernels.load(None).lzw_encode(data)
    assert unix_compress.decompress(b"\x1f\x9d\x90" + codes) == data
    assert codes == kernels.load("python").lzw_encode(data)


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (b"\x91\1\0", "17 bits"),
        (b"\x88\1\0", "8 bits"),
        (b"\x90\1\1", "table"),
        (b"\x90\1\4\2", "table"),
    ],
)
def test_damage_is_named(start, cause):
    with pytest.raises(sgi_fast.CorruptImageError, match=f"compress stream is damaged.*{cause}"):
        sgi_fast.decode(b"\x1f\x9d" + start + bytes(9))


def test_what_comes_before_damage_is_salvaged():
    wrapped = unix_compress.compress(sgi(image := noise(40, 100), False))
    with pytest.warns(sgi_fast.SgiWarning, match="damaged"):
        salvaged = sgi_fast.decode(wrapped[:4000] + b"\xff" * 99, errors="salvage")
    same(salvaged[20:], image[20:])


def test_a_pipe_that_stays_open_gives_its_image():
    out, into = os.pipe()
    with open(out, "rb") as pipe, ThreadPoolExecutor(1) as pool:
        try:
            os.write(into, unix_compress.compress(sgi(IMAGE[:2], False)))
            same(pool.submit(sgi_fast.imread, pipe).result(60), IMAGE[:2])
        finally:
            os.close(into)


@pytest.mark.trial
def test_a_long_film_from_a_pipe_takes_constant_memory(backend):
    image, count = noise(4, 5000), 300 if backend != "python" else 3
    codes = kernels.load(sgi_fast.backends()[0]).lzw_encode(sgi(image, False) * count)
    frames = sgi_fast.iter_frames(Trickle(b"\x1f\x9d\x90" + codes, 1 << 16))
    next(frames)
    tracemalloc.start()
    assert sum(map(np.array_equal, frames, itertools.repeat(image))) == count - 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (1 << 20 if backend != "python" else 9 << 20)  # whose table is Python's objects


def test_the_checksum_of_zip_members_is_that_of_zlib():
    data, crc32 = noise(70_000).tobytes(), kernels.load(None).crc32
    for size in (*range(300), *range(1100, 1300), 4099, 70_000):
        assert crc32(data[3:size], 0xDEADBEEF) == zlib.crc32(data[3:size], 0xDEADBEEF)
