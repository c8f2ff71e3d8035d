"""Pipes that stay open, streams that only claim to seek, and how often a file is read."""

import bz2
import gzip
import io
import lzma
import os
import tarfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest.mock import Mock

import numpy as np
import pytest
from handmade import (
    FAULTS,
    Counting,
    Trickle,
    both_depths,
    both_storages,
    header,
    noise,
    picture,
    same,
    scmi,
    sgi,
    tar_of,
)

import sgi_fast

IMAGE = picture(8, 60)


@contextmanager
def open_pipe(data, buffering):
    """A pipe that holds the data, and whose writer stays until the end."""
    out, into = os.pipe()
    with open(out, "rb", buffering=buffering) as reader, ThreadPoolExecutor(1) as pool:
        try:
            os.write(into, data)
            yield lambda read, **options: pool.submit(read, reader, **options).result(60)
        finally:
            os.close(into)


@pytest.mark.parametrize("buffering", [0, -1])
@pytest.mark.parametrize(
    "data",
    [
        sgi(IMAGE),
        sgi(IMAGE, end=()),
        sgi(IMAGE, shuffle=True),
        sgi(IMAGE, length=lambda row: 0),
        sgi(IMAGE, length=lambda row: 9999),
        sgi(IMAGE, False),
        gzip.compress(sgi(IMAGE)),
        lzma.compress(sgi(IMAGE)),
        scmi(np.arange(240, dtype=np.uint8).reshape(4, 60), IMAGE[:4].reshape(-1, 3)),
    ],
    ids=["rle", "no end", "shuffled", "lengths 0", "lengths long", "verbatim", "gz", "xz", "scmi"],
)
def test_a_pipe_that_stays_open_gives_its_image(data, buffering):
    with open_pipe(data, buffering) as call:
        same(call(sgi_fast.imread, rows=slice(4)), IMAGE[:4])
    with open_pipe(data, buffering) as call:
        assert call(sgi_fast.read_header).width == 60


@pytest.mark.parametrize("module", [gzip, bz2, lzma], ids=lambda module: module.__name__)
def test_a_decompressor_over_a_pipe_only_claims_to_seek(module):
    out, into = os.pipe()
    os.write(into, module.compress(sgi(IMAGE)))
    os.close(into)
    with open(out, "rb") as pipe, module.open(pipe) as stream:
        same(sgi_fast.imread(stream, rows=slice(4)), IMAGE[:4])


def test_a_buffer_over_a_pipe_that_stays_open_is_not_asked_for_too_much():
    class Buffer(io.BufferedReader):
        """Only the exact type is known to have a read1 that agrees with its read."""

    def read(pipe):
        with Buffer(pipe) as buffer:
            return sgi_fast.imread(buffer)

    with open_pipe(sgi(IMAGE, end=()), 0) as call:
        same(call(read), IMAGE)


def test_a_stream_that_is_sure_to_end_is_not_read_packet_by_packet():
    image = np.repeat(noise(4, 300), 3, axis=1)
    with gzip.open(io.BytesIO(gzip.compress(sgi(image)))) as stream:
        stream.read = stream.read1 = Mock(wraps=stream.read1)
        same(sgi_fast.imread(stream), image)
    assert 0 < stream.read.call_count < 10


@pytest.mark.parametrize("width", [2046, 2047, 2048])
def test_members_on_either_side_of_the_size_that_is_read_whole(width):
    image = noise(512, width)
    data = sgi(image, False)
    assert len(data) == (1 << 20) + 512 * (width - 2047)
    with zipfile.ZipFile(io.BytesIO(), "w") as zipped:
        zipped.writestr("0.rgb", data)
        same(sgi_fast.imread(zipped.open("0.rgb")), image)
        same(sgi_fast.imread_batch([zipped.open("0.rgb")], workers=2)[0], image)
    with tarfile.open(fileobj=Trickle(tar_of([data]), 10240), mode="r|") as archive:
        same(sgi_fast.imread(archive.extractfile(archive.next())), image)


def test_the_header_of_a_member_takes_no_more_of_it():
    with tarfile.open(fileobj=Trickle(tar_of([sgi(IMAGE)]), 10240), mode="r|") as archive:
        member = archive.extractfile(archive.next())
        assert sgi_fast.read_header(member).shape == IMAGE.shape
        assert member.read() == sgi(IMAGE)[512:]


def test_junk_after_a_verbatim_image_is_not_asked_of_a_decompressor():
    with gzip.open(io.BytesIO(gzip.compress(sgi(IMAGE, False)) + b"tape junk")) as stream:
        same(sgi_fast.imread(stream), IMAGE)


def test_members_of_a_streamed_tar_archive():
    with tarfile.open(fileobj=Trickle(tar_of([sgi(IMAGE)] * 3), 10240), mode="r|") as archive:
        members = map(archive.extractfile, archive)
        assert sgi_fast.read_header(next(members)).shape == IMAGE.shape
        same(sgi_fast.imread(next(members), rows=slice(2, 5)), IMAGE[2:5])
        assert sgi_fast.inspect(next(members)).findings == ()


@both_storages
@pytest.mark.parametrize("options", [{"channels": [2, 1, 0]}, {"rows": slice(None, None, -1)}])
def test_a_stream_whose_seek_is_costly_is_read_once(rle, options):
    image = noise(60, 2000, 3)
    data, expected = sgi(image, rle), image[::-1] if "rows" in options else image[:, :, ::-1]
    with zipfile.ZipFile(zipped := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("0.rgb", data)
    gz, zipped, tar = map(
        Counting, (gzip.compress(data), zipped.getvalue(), tar_of([data], "w:gz"))
    )
    with gzip.open(gz) as plain, zipfile.ZipFile(zipped) as one, tarfile.open(fileobj=tar) as other:
        for file, stream in (
            (gz, io.BufferedReader(plain)),
            (zipped, one.open("0.rgb")),
            (tar, other.extractfile(other.next())),
        ):
            same(sgi_fast.imread(stream, **options), expected)
            assert file.given < 1.1 * len(file.getvalue())


def test_rows_in_random_order_are_not_read_over_and_over():
    image = noise(4000, 40, 3)
    file = Counting(sgi(image, shuffle=True))
    same(sgi_fast.imread(file, rows=slice(None)), image)
    assert file.given < 2.5 * len(file.getvalue())


@both_depths
@pytest.mark.parametrize("storage", ["rle", "shuffled", "no lengths", "verbatim"])
def test_every_window_of_a_large_file(tmp_path, dtype, storage):
    """Each row differs from every other, so one that comes from a stale window shows."""
    image = noise(150, 2500, 3, dtype=dtype)[:, : 2500 // np.dtype(dtype).itemsize]
    length = (lambda row: 40) if storage == "no lengths" else len
    data = sgi(image, storage != "verbatim", shuffle=storage == "shuffled", length=length)
    assert len(data) > 1 << 20
    (tmp_path / "x").write_bytes(data)
    same(sgi_fast.imread(tmp_path / "x"), image)
    same(sgi_fast.imread(Counting(data), rows=slice(None, None, -1)), image[::-1])
    (tmp_path / "x").write_bytes(data[:-300])
    with pytest.raises(sgi_fast.CorruptImageError, match="truncated"):
        sgi_fast.imread(tmp_path / "x")


@pytest.mark.parametrize("buffered", [False, True])
def test_a_seekable_stream_that_gives_little_at_a_time(buffered):
    class Slow(io.BytesIO):
        def read(self, size):
            return super().read(min(size, 7001))

        def readinto(self, buffer):
            return super().readinto(buffer[:7001])

    image = noise(600, 700, 3)
    stream = Slow(b"before" + sgi(image, False))
    stream = io.BufferedReader(stream) if buffered else stream
    stream.seek(6)
    same(sgi_fast.imread(stream, rows=slice(3, None)), image[3:])


def test_an_error_of_the_stream_reaches_the_caller():
    class Failing(Counting):
        def read(self, size):
            if self.given > 600:
                raise TimeoutError("the server went away")
            return super().read(size)

    with pytest.raises(TimeoutError, match="went away"):
        sgi_fast.imread(Failing(sgi(IMAGE)), rows=slice(2))


def test_xz_stream_padding():
    same(sgi_fast.imread(FAULTS / "padded.bw.xz"), np.arange(12, dtype=np.uint8).reshape(3, 4))
    data = sgi(IMAGE)
    padded = lzma.compress(data[:700]) + bytes(200_000) + lzma.compress(data[700:]) + bytes(8)
    same(sgi_fast.decode(padded, errors="strict"), IMAGE)


def test_a_non_blocking_stream_with_no_data_is_not_a_truncated_file():
    class Waiting(Trickle):
        def read(self, size):
            return super().read(size) or None

    with pytest.raises(BlockingIOError):
        sgi_fast.imread(Waiting(header(9, 9)))


@pytest.mark.parametrize("neighbour", [b"notes about s\n", b"", b"  99  99    ", b"!<arch>\n"])
@pytest.mark.parametrize("name", ["s.r", "s.g", "s.b.gz"])
def test_an_sgi_file_with_the_name_of_a_plane(tmp_path, name, neighbour):
    (tmp_path / "s.a").write_bytes(neighbour)
    (tmp_path / name).write_bytes(gzip.compress(sgi(IMAGE)) if "z" in name else sgi(IMAGE))
    same(sgi_fast.imread(tmp_path / name), IMAGE)


def test_a_file_object_is_read_with_what_it_has_not_yet_flushed(tmp_path):
    (tmp_path / "x").write_bytes(sgi(IMAGE, False) + bytes(99))
    with open(tmp_path / "x", "r+b") as file:
        file.read(1)  # fills the buffer, inside which a seek does not flush
        file.seek(0)
        file.write(sgi(~IMAGE, False))
        file.seek(0)
        same(sgi_fast.imread(file), ~IMAGE)


def test_a_pipe_is_read_to_the_end_of_a_row_that_overlaps_the_last_one():
    tables = np.array([528, 529, 5, 2], ">u4").tobytes()
    data = header(4, 2) + tables + bytes([128 + 4, 4, 9, 7, 8])
    assert sgi_fast.imread(Trickle(data, 1)).tolist() == [[9, 9, 9, 9], [4, 9, 7, 8]]


def test_rows_that_agree_only_as_far_as_their_wrong_lengths_are_not_taken_for_equal():
    image = np.arange(9 * 100).reshape(9, 100).astype(np.uint8)
    image[:, :50] = image[0, :50]
    same(sgi_fast.decode(sgi(image, length=lambda row: 20)), image)
