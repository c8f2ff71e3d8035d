"""What the writing functions refuse, and that a refusal leaves the target as it was."""

import io
import os
from pathlib import Path

import numpy as np
import pytest
from handmade import noise, picture, same

import sgi_fast
from sgi_fast.formats import sgi_writer

GREY = np.zeros((2, 2), np.uint8)


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (GREY.astype(np.float32), {}, "float32"),
        (GREY.astype(np.int16), {}, "int16"),
        (GREY.astype(np.uint32), {}, "uint32"),
        (GREY.astype(bool), {}, "bool"),
        (GREY[0], {}, "shape"),
        (GREY[:0], {}, "shape"),
        (np.zeros((1, 65536), np.uint8), {}, "65536"),
        (np.zeros((1, 1, 65536), np.uint8), {"layout": "hwc"}, "65536"),
        (GREY, {"name": "é" * 40}, "80 bytes"),
        (GREY, {"name": "a\0b"}, "zero byte"),
        (GREY, {"pixmax": 256}, "256"),
        (GREY, {"associated": b"x"}, "associated="),
        (GREY, {"palette": [[1, 2, 3]]}, "palette="),
        (GREY, {"colormap": "screen", "dtype": "uint16"}, "scale its indices"),
        (GREY.astype("u2"), {"format": "scmi", "palette": [[0] * 3], "dtype": "u1"}, "astype"),
        (GREY, {"format": "img-rgb"}, "ends in .a"),
        (GREY, {"colormap": "colormap"}, "2x2x1"),
        (np.zeros((2, 2, 3), np.uint8), {"colormap": "dithered"}, "one channel"),
    ],
)
def test_a_refusal_leaves_the_target_alone(tmp_path, image, options, cause):
    target = tmp_path / "old.rgb"
    target.write_bytes(b"old")
    with pytest.raises(sgi_fast.SgiError, match=rf"old\.rgb: .*{cause}"):
        sgi_fast.imwrite(target, image, **options)
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("old.rgb", b"old")]


def test_best_turns_verbatim_past_the_offset_range(monkeypatch):
    monkeypatch.setattr(sgi_writer, "MOST_RLE_BYTES", 2200)
    image = noise(50, 50) & 0x80
    with pytest.raises(sgi_fast.LimitError, match='compression="none"'):
        sgi_fast.encode(image)
    assert sgi_fast.read_header(sgi_fast.encode(image, compression="best")).compression == "none"


def test_a_stream_gets_everything_and_stays_open():
    class Reluctant(io.BytesIO):
        def write(self, data):
            return super().write(data[:100])

    image, stream = picture(9, 90), Reluctant()
    stream.write(b"before")
    sgi_fast.imwrite(stream, image)
    assert stream.getvalue() == b"before" + sgi_fast.encode(image)


def test_only_a_raw_stream_means_try_later_by_none():
    class Wrapper(io.BytesIO):
        def write(self, data):
            super().write(data)

    class Full(io.RawIOBase):
        def write(self, data):
            return None

    sgi_fast.imwrite(stream := Wrapper(), GREY)
    assert stream.getvalue() == sgi_fast.encode(GREY)
    with pytest.raises(BlockingIOError):
        sgi_fast.imwrite(Full(), GREY)


def test_an_alpha_mask_named_as_simulator_artists_do(tmp_path):
    with pytest.raises(sgi_fast.SgiError, match='format="sgi"'):
        sgi_fast.imwrite(tmp_path / "mask.a", GREY)
    sgi_fast.imwrite(tmp_path / "mask.a", GREY, format="sgi")
    same(sgi_fast.imread(tmp_path / "mask.a"), GREY)


@pytest.fixture
def assert_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def check(name, image, words, /, **options):
        Path(name).write_bytes(b"old")
        with pytest.raises(sgi_fast.SgiError, match=words) as caught:
            sgi_fast.imwrite(name, image, **options)
        assert str(caught.value).startswith(f"{name}: ")
        assert (os.listdir(), Path(name).read_bytes()) == ([name], b"old")

    return check


@pytest.mark.parametrize(
    "name", ["x.png", "X.JPG", "x.tiff.gz", "x.mp4", "x.rgb.zst", "x.rgb.lz4", "x.zip", "x.tar.gz"]
)
def test_another_formats_suffix_needs_the_format(assert_refused, name):
    assert_refused(name, GREY, 'format="sgi"')
    sgi_fast.imwrite(name, GREY, format="sgi")
    same(sgi_fast.imread(name), GREY)


@pytest.mark.parametrize("name", ["frame.0001", "png", "x.png.rgb", "x.tex", "x.pic"])
def test_a_suffix_that_names_no_other_format_gets_sgi(tmp_path, name):
    sgi_fast.imwrite(tmp_path / name, GREY)
    assert (tmp_path / name).read_bytes() == sgi_fast.encode(GREY)


@pytest.mark.parametrize(
    ("name", "image"),
    [
        ("x.rgb", noise(3, 5, 9)),
        ("x.rgb", noise(1, 20, 30)),
        ("x.rgb", noise(10, 2, 17)),
        ("x.rgb", list(noise(2, 4, 4))),
        ("x.rgb", tuple(noise(3, 6, 3))),
        ("x.rgb", list(noise(3, 30))),
        ("f.%04d.sgi", noise(5, 6, 5)),
        ("f.#.sgi", noise(5, 6, 5)),
        ("f.####.sgi", noise(5, 6, 5)),
    ],
)
def test_doubtful_axes_need_the_layout(assert_refused, name, image):
    assert_refused(name, image, 'imwrite_batch.*layout="chw".*layout="hwc"')
    for layout in "hwc", "chw":
        sgi_fast.imwrite(name, image, layout=layout)
        same(sgi_fast.imread(name, layout=layout).squeeze(), np.squeeze(image))


@pytest.mark.parametrize("image", [noise(2, 5, 16), noise(3, 5, 8), noise(3, 4, 9), noise(3, 300)])
def test_other_axes_are_taken_as_they_are(image):
    same(sgi_fast.decode(sgi_fast.encode(image)), np.asarray(image))


def test_encode_and_a_stream_refuse_doubtful_axes_too():
    with pytest.raises(sgi_fast.SgiError, match=r"^<bytes>: .*30 channels"):
        sgi_fast.encode(noise(3, 20, 30))
    with pytest.raises(sgi_fast.SgiError, match="30 channels"):
        sgi_fast.imwrite(stream := io.BytesIO(), noise(3, 20, 30))
    assert stream.getvalue() == b""


def test_four_axes_are_refused_with_any_layout(assert_refused):
    assert_refused("x.rgb", noise(2, 3, 5, 3), "imwrite_batch", layout="hwc")


def test_masked_samples_are_refused(assert_refused):
    class Variable:  # as netCDF4 has them
        def __array__(self, *arguments, **options):
            return masked

    image = noise(4, 5)
    masked = np.ma.masked_array(image, image == image[1, 2])
    for given in masked, [masked] * 3, Variable():
        assert_refused("x.rgb", given, r"masked samples.*filled\(", layout="chw")
    for mask in np.ma.nomask, np.zeros(image.shape, bool):
        assert sgi_fast.encode(np.ma.masked_array(image, mask)) == sgi_fast.encode(image)


@pytest.mark.parametrize("name", ["x.p", "x.a"])
@pytest.mark.parametrize(
    "options",
    [
        *({"compression": each} for each in ("rle", "best")),
        {"share_rows": False},
        {"name": "wing"},
        {"pixmin": 1},
        {"pixmax": 255},
        {"colormap": "screen"},
    ],
)
def test_img_cannot_store_the_options_of_sgi(assert_refused, name, options):
    assert_refused(name, noise(2, 2, 3), f"{next(iter(options))}=.*cannot store", **options)


def test_an_option_that_asks_for_nothing_suits_any_format(tmp_path):
    image = noise(2, 2, 3)
    for name in "x.a", "x.p", "x.rgb":
        options = {
            "name": "",
            "pixmin": 0,
            "colormap": "normal",
            "associated": b"",
            "palette": None,
        }
        sgi_fast.imwrite(tmp_path / name, image, compression="none", **options)
        same(sgi_fast.imread(tmp_path / name), image)


@pytest.mark.parametrize("url", ["s3://bucket/f%d.rgb", "memory://f%d.rgb", "file:///f%d.rgb"])
def test_a_url_in_a_string_is_refused(url):
    for write in (
        lambda: sgi_fast.imwrite(url, GREY),
        lambda: sgi_fast.imwrite_batch(url, [GREY]),
        lambda: sgi_fast.imwrite_batch([url], [GREY]),
    ):
        with pytest.raises(sgi_fast.SgiError, match=f"^{url}: .*fsspec.open"):
            write()


@pytest.mark.parametrize("target", [io.StringIO(), b"x.rgb", None, 1])
def test_a_target_is_a_path_or_a_binary_file(target):
    with pytest.raises(TypeError, match="a path or a binary file"):
        sgi_fast.imwrite(target, GREY)


def test_a_file_object_that_is_named_as_another_picture_needs_the_format(tmp_path):
    with open(tmp_path / "x.png", "wb") as file:
        with pytest.raises(sgi_fast.SgiError, match=r'x\.png: .*format="sgi"'):
            sgi_fast.imwrite(file, GREY)
        sgi_fast.imwrite(file, GREY, format="sgi")
    with open(tmp_path / "x.zst", "wb") as file:  # as a compressing file object would be named
        sgi_fast.imwrite(file, GREY)
    assert {path.read_bytes() for path in tmp_path.iterdir()} == {sgi_fast.encode(GREY)}
