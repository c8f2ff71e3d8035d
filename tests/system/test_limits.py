"""Hostile sizes under a memory cap, and honest ones with the limit lifted."""

import bz2
import gzip
import io
import lzma
import re
import struct
import textwrap
import tracemalloc
import zlib

import numpy as np
import pytest
from children import linux_only, python, tool
from handmade import both_depths, header, noise, picture, same, sgi, shared_rows

import sgi_fast

pytestmark = linux_only

CAPPED = """
    import os, resource, sys
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
    import sgi_fast

    class Endless:
        def __init__(self, path, filler):
            self.file, self.filler = open(path, "rb"), filler * 9999
        def read(self, size):
            return self.file.read(size) or self.filler * (size // len(self.filler) + 1)

    path, filler = sys.argv[1], bytes.fromhex(sys.argv[2])
    try:
        print(sgi_fast.imread(Endless(path, filler) if filler else path).shape)
    except sgi_fast.SgiError as error:
        print(type(error).__name__, error)
    peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
    assert int(peak.split()[1]) < 400_000, peak
"""
SMALL = sgi(picture(4, 4))
FAR_ROW = header(4, 1) + struct.pack(">II", 2**32 - 9, 3)


def peak_mib(script, *arguments):
    """The most resident memory of a script, which may take 1 GiB and a minute of CPU time."""
    cap = CAPPED[: CAPPED.index("    import sgi_fast")]
    cap += "    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))"
    peak = 'print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])'
    return int(python("\n".join(map(textwrap.dedent, (cap, script, peak))), *arguments)) >> 10


def capped(tmp_path, data, filler=b""):
    (tmp_path / "x").write_bytes(data)
    return python(CAPPED, tmp_path / "x", filler.hex())


@pytest.mark.parametrize(
    ("data", "filler", "outcome"),
    [
        (header(65535, 65535, 65535), b"", "LimitError.*max_bytes"),
        (header(65535, 65535, 65535, rle=False), b"\0", "LimitError.*max_bytes"),
        (header(65535, 65535, 65535, rle=False, dimension=2), b"\0", "LimitError.*max_bytes"),
        (header(25000, 25000, 3, rle=False), b"", "CorruptImageError.*truncated"),
        (header(25000, 25000, 3) + b"\x7f" * 600000, b"", "CorruptImageError.*truncated"),
        (header(1, 65535, 32000), b"", "CorruptImageError.*truncated"),
        (shared_rows(40000, 40000, 2), b"", "LimitError.*max_bytes"),
        (shared_rows(40000, 40000, 1), b"", "LimitError.*memory limit"),
        (b"", b"\0", "UnknownFormatError"),
        (SMALL, b"\0", r"\(4, 4, 3\)"),
        (FAR_ROW, b"\0", "LimitError.*max_bytes"),
        (b"SCMI   1", b"XX       0", "LimitError.*sections"),
        (b"SCMI   1", b"XX99999999", "LimitError.*max_bytes"),
        (gzip.compress(SMALL), gzip.compress(b""), "LimitError.*empty blocks"),
        (gzip.compress(gzip.compress(gzip.compress(SMALL))), b"", "LimitError.*nested"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.slow
def test_refusals_under_a_1_gib_cap(tmp_path, data, filler, outcome):
    assert re.match(outcome, capped(tmp_path, data, filler))


@pytest.mark.parametrize(
    "compress",
    [gzip.compress, bz2.compress, lzma.compress, None],
    ids=["gzip", "bz2", "xz", "unix"],
)
@pytest.mark.trial
def test_bombs_under_a_1_gib_cap(tmp_path, compress):
    zeros = compress(bytes(1 << 24)) * 128 if compress else b""  # .Z files cannot be joined
    compress = compress or (lambda data: tool("compress", "-c", data=data))
    for start, outcome in (
        (bytes(9), "UnknownFormatError"),
        (SMALL, "LimitError"),
        (FAR_ROW, "LimitError"),
    ):
        bomb = compress(start + bytes(1 << 20 if zeros else 100 << 20)) + zeros
        assert capped(tmp_path, bomb).startswith(outcome)


def test_inspecting_a_huge_claim_decodes_nothing():
    for data, codes in (
        (shared_rows(40000, 40000, 2), ["over-limit"]),
        (header(65535, 65535, 65535, rle=False), ["truncated", "over-limit"]),
    ):
        assert [finding.code for finding in sgi_fast.inspect(data).findings] == codes


def test_an_xz_header_that_asks_for_a_huge_dictionary(tmp_path):
    data = bytearray(lzma.compress(SMALL))
    data[16] = 40  # 4 GiB
    data[20:24] = zlib.crc32(data[12:20]).to_bytes(4, "little")
    assert re.match("LimitError.*dictionary passes the limit of 128 MiB", capped(tmp_path, data))


@pytest.mark.trial
def test_inspecting_and_batches_under_a_1_gib_cap(tmp_path):
    """The tables of this small file take 150 MiB, and so does each copy of them."""
    (tmp_path / "x.gz").write_bytes(gzip.compress(shared_rows(1, 65535, 300), 1))
    (tmp_path / "big").write_bytes(shared_rows(20000, 20000))
    script = (
        CAPPED[: CAPPED.index("    class")]
        + """    def batch(path):
        return sgi_fast.imread_batch([path] * 8, workers=2)
    def iterate(path):
        return list(sgi_fast.iter_images([path] * 8, workers=2))
    calls = (sgi_fast.inspect, "x.gz"), (batch, "x.gz"), (batch, "big"), (iterate, "big")
    for function, name in calls:
        try:
            print(type(function(f"{sys.argv[1]}/{name}")).__name__)
        except sgi_fast.LimitError as error:
            print("limit" if "memory limit" in str(error) else error)
    """
    )
    report, small, *large = python(script, tmp_path).splitlines()
    assert report in ("Report", "limit")
    assert small in ("ndarray", "limit")
    assert large == ["limit", "limit"]


@both_depths
@pytest.mark.parametrize("shape", [(2, 65535, 3), (65535, 2, 2), (1, 2, 65535)])
def test_sides_of_65535(dtype, shape):
    image = picture(*shape, dtype)
    for compression in ("rle", "best", "none"):
        same(sgi_fast.decode(sgi_fast.encode(image, compression=compression, layout="hwc")), image)


@pytest.mark.trial
def test_a_verbatim_file_above_4_gib(tmp_path):
    path, side, marks = tmp_path / "sparse.rgb", 65535, noise(2, 65535)
    with open(path, "wb") as file:
        file.write(header(side, 32800, 2, rle=False) + marks[0].tobytes())
        file.seek(512 + (2 * 32800 - 1) * side)
        file.write(marks[1].tobytes())
    assert path.stat().st_size > 2**32
    with pytest.raises(sgi_fast.LimitError):
        sgi_fast.imread(path)
    same(sgi_fast.imread(path, rows=slice(1))[0, :, 1], marks[1])
    same(sgi_fast.memmap(path)[0, :, 1], marks[1])
    # Every row of `out` is the same memory, so the whole read needs none. The last row stays.
    out = np.lib.stride_tricks.as_strided(np.ones((side, 2), np.uint8), (32800, side, 2), (0, 2, 1))
    sgi_fast.imread(path, max_bytes=None, origin="bottom", out=out)
    same(out[0], np.stack([0 * marks[0], marks[1]], axis=1))


@pytest.mark.trial
def test_rle_past_the_offset_range_is_refused_before_writing():
    image, target = np.broadcast_to(noise(65535), (32600, 65535)), io.BytesIO()
    with pytest.raises(sgi_fast.LimitError, match="2,147,483,648"):
        sgi_fast.imwrite(target, image, share_rows=False)
    assert target.getvalue() == b""


def bytes_read():
    with open("/proc/self/io") as file:
        return int(file.readline().split()[1])


@pytest.mark.parametrize("compression", ["rle", "none"])
def test_a_partial_read_costs_what_it_returns(tmp_path, compression):
    path, image = tmp_path / "large.rgb", np.tile(noise(256, 8192, 3), (32, 1, 1))
    sgi_fast.imwrite(path, image, compression=compression, share_rows=False)
    with open(path, "rb") as stream:
        for source, rows in (path, slice(4000, 4016)), (stream, slice(0, None, 512)):
            before = bytes_read()
            same(sgi_fast.imread(source, rows=rows), image[rows])
            assert bytes_read() - before < 0.02 * path.stat().st_size
    path.unlink()


@pytest.mark.slow
def test_160000_rows_in_random_order_are_read_under_four_times(tmp_path):
    image = noise(40_000, 16, 4)
    (tmp_path / "x").write_bytes(data := sgi(image, shuffle=True))
    before = bytes_read()
    same(sgi_fast.imread(tmp_path / "x"), image)
    assert bytes_read() - before < 4 * len(data)


@pytest.mark.counts_pages
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.slow
def test_memory_is_bounded_however_sizes_are_mixed(tmp_path, workers, ordered):
    (tmp_path / "tiny").write_bytes(SMALL)
    (tmp_path / "bomb").write_bytes(shared_rows(40_000, 100))  # 4 MB from 2 kB
    paths = [tmp_path / "tiny"] * 70 + [tmp_path / "bomb"] * 200
    script = f"""
        import time, sgi_fast
        for _ in sgi_fast.iter_images({[*map(str, paths)]}, workers={workers}, ordered={ordered}):
            time.sleep(0.0005)
    """
    assert peak_mib(script) - peak_mib("import sgi_fast") < 32 * workers


@pytest.mark.parametrize("compression", ["rle", "none"])
@pytest.mark.parametrize(
    ("shape", "order", "threads"),
    [((4096, 8192, 3), "C", 1), ((4096, 3000, 4), "F", 16), ((2, 65535, 300), "C", 1)],
)
@pytest.mark.trial
def test_a_write_takes_under_24_mib(tmp_path, compression, shape, order, threads):
    image = noise(np.prod(shape)).reshape(shape, order=order)
    options = {"compression": compression, "threads": threads, "layout": "hwc"}
    tracemalloc.start()
    sgi_fast.imwrite(tmp_path / "x", image, **options)
    writing = tracemalloc.get_traced_memory()[1]
    data = sgi_fast.encode(image, **options)
    encoding = tracemalloc.get_traced_memory()[1] - len(data)
    tracemalloc.stop()
    assert max(writing, encoding) < 24 << 20
    assert (tmp_path / "x").read_bytes() == data
    assert np.array_equal(sgi_fast.decode(data), image)
    (tmp_path / "x").unlink()


@pytest.mark.counts_pages
@pytest.mark.parametrize("rle", [False, True])
@pytest.mark.slow
def test_a_header_takes_little_memory_even_if_only_the_files_length_settles_it(tmp_path, rle):
    head = header(6000, 6000, 3000 if rle else 3, rle=rle, dimension=2)
    (path := tmp_path / "x").write_bytes(gzip.compress(head) + gzip.compress(bytes(8 << 20)) * 18)
    script = "import sgi_fast; assert sgi_fast.read_header(sys.argv[1]).channels > 1"
    assert peak_mib(script, path) - peak_mib("import sgi_fast") < 16


@pytest.mark.counts_pages
def test_inspecting_takes_hardly_more_memory_than_reading(tmp_path):
    (path := tmp_path / "x").write_bytes(gzip.compress(shared_rows(1, 2000, 2000), 1))
    reading = peak_mib("import sgi_fast; sgi_fast.imread(sys.argv[1])", path)
    assert peak_mib("import sgi_fast; sgi_fast.inspect(sys.argv[1])", path) < reading + 32


@pytest.mark.slow
def test_inspect_stops_at_the_limit_on_all_the_pixels_of_a_file(tmp_path):
    """The file has 170 kB, and holds a terabyte."""
    (path := tmp_path / "x").write_bytes(bz2.compress(shared_rows(8128, 8192) * 100) * 200)
    notes = {finding.code: finding.message for finding in sgi_fast.inspect(path).findings}
    allowed = (2**31 + 4096 * path.stat().st_size) // (8128 * 8192)
    assert f"from number {allowed + 1} on" in notes["over-limit"]


def test_a_long_film_of_flat_frames_is_below_that_limit():
    film = sgi_fast.encode(np.zeros((1080, 1920, 3), np.uint8)) * 400
    assert "holds 400 images" in sgi_fast.inspect(film).findings[-1].message


def test_tiny_images_count_for_the_time_that_they_take():
    film = bz2.compress(sgi(noise(1, 1), False) * 2000) * 40
    assert "over-limit" in [finding.code for finding in sgi_fast.inspect(film).findings]


def test_inspect_finds_damage_after_the_rows_that_it_takes_first():
    data, last = bytearray(shared_rows(1, 65535, 5)), 512 + 4 * (5 * 65535 - 1)
    data[last : last + 4] = bytes(4)
    assert sgi_fast.inspect(data).findings[0].code == "row-missing"
