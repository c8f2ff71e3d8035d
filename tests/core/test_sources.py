"""Paths, streams, buffers and compressed files."""

import array
import bz2
import gzip
import io
import lzma
import mmap
import os
import warnings

import numpy as np
import pytest
import unix_compress
from handmade import Trickle, both_depths, both_storages, codes, noise, picture, same, scmi, sgi

import sgi_fast

IMAGE = picture(30, 200)
WRAPPERS = {"gz": gzip, "Z": unix_compress, "bz2": bz2, "xz": lzma}
every_wrapper = pytest.mark.parametrize("suffix", WRAPPERS)


@both_storages
def test_any_bytes_like_object(rle):
    data = sgi(IMAGE, rle) + bytes(8)
    data = data[: len(data) // 4 * 4]
    mapped = mmap.mmap(-1, len(data))
    mapped.write(data)
    spaced = np.repeat(np.frombuffer(data, np.uint8), 2)[::2]
    for source in (bytearray(data), memoryview(data), array.array("I", data), spaced, mapped):
        same(sgi_fast.decode(source), IMAGE)
    mapped.close()  # no view of it is left


@both_storages
@pytest.mark.parametrize("options", [{}, {"rows": slice(3, 9)}])
def test_a_stream_is_read_from_its_position_and_stays_open(tmp_path, rle, options):
    (tmp_path / "x").write_bytes(b"12345" + sgi(IMAGE, rle) + b"more")
    data = (tmp_path / "x").read_bytes()
    with open(tmp_path / "x", "rb") as file, gzip.open(io.BytesIO(gzip.compress(data))) as packed:
        for stream in (file, packed, io.BytesIO(data), Trickle(data, 7)):
            stream.read(5)
            same(sgi_fast.imread(stream, **options), IMAGE[options.get("rows", slice(None))])
            assert not getattr(stream, "closed", False)


def test_wrong_kinds_of_source(tmp_path):
    with pytest.raises(TypeError, match='"rb"'):
        sgi_fast.imread(io.StringIO())
    with pytest.raises(TypeError, match="not int"):
        sgi_fast.imread(0)
    with pytest.raises(TypeError, match="imread"):
        sgi_fast.decode("x.rgb")
    with pytest.raises(FileNotFoundError, match="absent"):
        sgi_fast.imread(tmp_path / "absent.rgb")
    with pytest.raises((IsADirectoryError, PermissionError), match=tmp_path.name):
        sgi_fast.imread(tmp_path)


@pytest.mark.parametrize(
    "name", ["A B.RGB", "żółw 翼.sgi", "X.RGB.GZ", "x.P.z", "Ä B.A.Z", "plain"]
)
def test_names(tmp_path, name):
    image = IMAGE & 0xC0
    sgi_fast.imwrite(tmp_path / name, image)
    same(sgi_fast.imread(str(tmp_path / name)), image)
    expected = "scmi" if ".P" in name else "img-rgb" if ".A" in name else "sgi"
    assert sgi_fast.read_header(tmp_path / name).format == expected


@every_wrapper
def test_wrappers_are_found_by_content_around_any_format(suffix):
    large, indices, palette = noise(300, 700, 3), picture(9, 9, 1), noise(256, 3)
    for data, image in (
        (sgi(large, False), large),
        (sgi(IMAGE), IMAGE),
        (scmi(indices, palette), palette[indices]),
    ):
        wrapped = WRAPPERS[suffix].compress(data)
        same(sgi_fast.decode(wrapped), image)
        same(sgi_fast.imread(Trickle(wrapped), rows=slice(2, 5)), image[2:5])
        assert sgi_fast.read_header(wrapped).shape == image.shape
        assert codes(wrapped) == ["wrapped"]


@every_wrapper
def test_wrappers_are_written_by_suffix(tmp_path, suffix):
    sgi_fast.imwrite(tmp_path / f"x.rgb.{suffix}", IMAGE, compression="none")
    written = (tmp_path / f"x.rgb.{suffix}").read_bytes()
    assert WRAPPERS[suffix].decompress(written) == sgi(IMAGE, False)


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz"])
def test_several_members_and_padding(suffix):
    data, compress = sgi(IMAGE), WRAPPERS[suffix].compress
    same(sgi_fast.decode(compress(data[:700]) + compress(data[700:]) + bytes(512)), IMAGE)


@every_wrapper
@both_storages
def test_a_cut_stream_is_truncated(suffix, rle):
    wrapped = WRAPPERS[suffix].compress(sgi(IMAGE, rle, end=()))
    for size in (*range(6, 60), *range(60, len(wrapped) - 2, 499), len(wrapped) - 2):
        with pytest.raises(sgi_fast.CorruptImageError, match="truncated"):
            sgi_fast.decode(wrapped[:size])


@pytest.mark.parametrize("suffix", ["gz", "Z", "xz"])
def test_a_cut_stream_is_salvaged(suffix):
    image = noise(40, 200)
    wrapped = WRAPPERS[suffix].compress(sgi(image, False))
    with pytest.warns(sgi_fast.SgiWarning, match="truncated"):
        salvaged = sgi_fast.decode(wrapped[:-2000], errors="salvage")
    same(salvaged[20:], image[20:])
    assert not salvaged[0].any()


@both_storages
def test_a_wrong_checksum_is_damage(rle):
    wrapped = bytearray(gzip.compress(sgi(IMAGE, rle) + bytes(5000), compresslevel=0))
    wrapped[3000] ^= 1
    with pytest.raises(sgi_fast.CorruptImageError, match="gzip stream is damaged"):
        sgi_fast.decode(wrapped)
    assert sgi_fast.inspect(wrapped).findings[0].code == "wrapper-damaged"


@pytest.mark.parametrize(("suffix", "place"), [("gz", -6), ("bz2", -3), ("xz", -26)])
@pytest.mark.parametrize(("rle", "end"), [(False, ()), (True, ()), (True, (0,))])
def test_a_wrong_final_checksum_costs_a_salvage_only_the_last_byte(suffix, place, rle, end):
    image = noise(40, 200) | 1
    wrapped = bytearray(WRAPPERS[suffix].compress(sgi(image, rle, end=end)))
    wrapped[place] ^= 1
    with pytest.warns(sgi_fast.SgiWarning, match="stream is damaged"):
        salvaged = sgi_fast.decode(wrapped, errors="salvage")
    assert np.count_nonzero(salvaged != image) <= 1


@every_wrapper
def test_max_bytes_bounds_unwrapping(suffix):
    compress = WRAPPERS[suffix].compress
    same(sgi_fast.decode(compress(sgi(IMAGE)), max_bytes=IMAGE.nbytes), IMAGE)
    with pytest.raises(sgi_fast.LimitError, match="max_bytes"):
        sgi_fast.decode(compress(sgi(IMAGE) + bytes(3 << 20)), max_bytes=IMAGE.nbytes)
    with pytest.raises(sgi_fast.LimitError, match="nested"):
        sgi_fast.decode(compress(gzip.compress(sgi(IMAGE))))
    with pytest.raises(sgi_fast.UnknownFormatError, match="wrapper holds is text"):
        sgi_fast.decode(compress(b"hello\n"))


@both_depths
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("order", "<>")
def test_memmap(tmp_path, dtype, channels, order):
    image = picture(5, 9, channels, dtype)
    (tmp_path / "x").write_bytes(sgi(image, False, order=order))
    view = sgi_fast.memmap(tmp_path / "x")
    same(view.astype(dtype), image)
    assert not view.flags.writeable
    with open(tmp_path / "x", "r+b") as file:
        file.seek(512)
        file.write(b"\7" * image.itemsize)
    assert view[-1].flat[0] == int.from_bytes(b"\7" * image.itemsize)  # no copy was made


def test_memmap_refuses_what_it_cannot_show(tmp_path):
    verbatim = sgi(IMAGE, False)
    for data, cause in (
        (sgi(IMAGE), "verbatim"),
        (gzip.compress(verbatim), "verbatim"),
        (verbatim[:-1], "truncated"),
        (sgi(IMAGE[:, :, 0], False, colormap=1), "DITHERED"),
    ):
        (tmp_path / "x").write_bytes(data)
        with pytest.raises(sgi_fast.SgiError, match=cause):
            sgi_fast.memmap(tmp_path / "x")


def test_the_header_of_a_mapping_leaves_its_position():
    with mmap.mmap(-1, len(data := sgi(IMAGE))) as mapped:
        mapped[:] = data
        assert (sgi_fast.read_header(mapped).shape, mapped.tell()) == (IMAGE.shape, 0)


def test_a_path_given_as_bytes_gets_a_hint_that_works(tmp_path):
    (tmp_path / "x.rgb").write_bytes(sgi(IMAGE))
    with pytest.raises(sgi_fast.UnknownFormatError, match=r"os\.fsdecode"):
        sgi_fast.imread(path := os.fsencode(tmp_path / "x.rgb"))
    same(sgi_fast.imread(os.fsdecode(path)), IMAGE)


def salvaged(source):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return sgi_fast.imread(source, errors="salvage").tobytes()
        except sgi_fast.SgiError as error:
            return type(error)


@both_storages
@every_wrapper
@pytest.mark.slow
def test_a_salvage_does_not_depend_on_how_the_bytes_arrive(suffix, rle):
    wrapped, outcomes = WRAPPERS[suffix].compress(sgi(picture(9, 200) >> 5, rle)), set()
    for place in range(12, len(wrapped), len(wrapped) // 40):
        data = wrapped[:place] + bytes([wrapped[place] ^ 0x55]) + wrapped[place + 1 :]
        sources = data, io.BytesIO(data), Trickle(data, 1), Trickle(data, 13), Trickle(data)
        [outcome] = set(map(salvaged, sources))
        outcomes.add(outcome)
    assert len(outcomes) > 1 or suffix == "bz2"  # which gives nothing of a damaged block
