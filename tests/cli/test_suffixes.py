"""Each suffix that convert writes holds the format that it names, as another program reads it."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from children import tool
from handmade import same, sgi

from sgi_fast.cli.convert.outputs import FOREIGN

Image = pytest.importorskip("PIL.Image")
imagecodecs = pytest.importorskip("imagecodecs")
# The first bytes that each format's specification gives, and the name of ImageMagick's reader.
FORMATS = {
    "png apng": (b"\x89PNG", "png"),
    "tif tiff": ((b"II*\0", b"MM\0*"), "tiff"),
    "pam": (b"P7", "pam"),
    "ppm pnm": ((b"P5", b"P6"), "pnm"),
    "pgm": (b"P5", "pgm"),
    "bmp": (b"BM", "bmp"),
    "dib": (b"\x28\0\0\0", "dib"),
    "dds": (b"DDS ", "dds"),
    "gif": (b"GIF8", "gif"),
    "ico": (b"\0\0\1\0", "ico"),
    "j2k j2c jpc": (b"\xff\x4f\xff\x51", "j2k"),
    "jp2 jpf jpx": (b"\0\0\0\x0cjP  ", "jp2"),
    "jpg jpeg jpe jfif": (b"\xff\xd8\xff", "jpeg"),
    "pcx": (b"\x0a", "pcx"),
    "tga icb vda vst": (b"\0\0", "tga"),
    "webp": (b"RIFF", "webp"),
    "qoi": (b"qoif", None),
    "avif": (b"\0\0\0", None),
    "npy": (b"\x93NUMPY", None),
    "eps ps": (b"%!PS", None),
    "pdf": (b"%PDF", None),
}
BY_SUFFIX = {suffix: facts for suffixes, facts in FORMATS.items() for suffix in suffixes.split()}
LOSSY = ("jpg", "jpeg", "jpe", "jfif", "avif", "pdf")
Y, X = np.mgrid[:10, :17]
PLANES = np.dstack([40 + 4 * X, 200 - 4 * Y, 90 + 2 * X + Y, 255 - 9 * X]).astype(np.uint8)
IMAGES = {"L": PLANES[:, :, 0], "LA": PLANES[:, :, ::3], "RGB": PLANES[:, :, :3], "RGBA": PLANES}
# A format without alpha may still take these.
OPAQUE = PLANES | np.array([0, 0, 0, 255], np.uint8)
IMAGES |= {"opaque-LA": OPAQUE[:, :, ::3], "opaque-RGBA": OPAQUE}


def as_rgba(samples):
    return np.asarray(Image.fromarray(samples).convert("RGBA"))


def read_by_another_program(name, suffix):
    if reader := BY_SUFFIX[suffix][1]:
        data = tool("convert", f"{reader}:{name}", "-auto-orient", "-depth", 8, "rgba:-")
    elif suffix in ("eps", "ps", "pdf"):
        flags = "-q", "-dEPSCrop", "-r72", "-sDEVICE=ppmraw", "-o", "page.ppm"
        tool("gs", *flags, name)
        data = tool("convert", "page.ppm", "rgba:-")
    elif suffix == "npy":
        return as_rgba(np.load(name))
    else:
        return as_rgba(getattr(imagecodecs, f"{suffix}_decode")(Path(name).read_bytes()))
    return np.frombuffer(data, np.uint8).reshape(10, 17, 4)


def test_every_suffix_that_is_written_has_a_test():
    assert {suffix[1:] for suffix in FOREIGN} == {*BY_SUFFIX, "icns", "im"}


@pytest.mark.parametrize("suffix", BY_SUFFIX)
def test_an_image_is_written_as_its_suffix_says_or_is_refused(run, put, suffix):
    written = []
    for mode, image in IMAGES.items():
        put("x.rgb", sgi(image))
        done, name = run(f"convert x.rgb -o {mode}.{suffix}"), f"{mode}.{suffix}"
        if done.status:
            assert ("--mode" in done.err, os.path.exists(name)) == (True, False), done.err
            continue
        assert Path(name).read_bytes().startswith(BY_SUFFIX[suffix][0])
        errors = read_by_another_program(name, suffix).astype(int) - as_rgba(image)
        assert np.abs(errors).max() <= (12 if suffix in LOSSY else 0), mode
        written.append(mode)
    assert ("L" if suffix == "pgm" else "RGB") in written


def test_an_apple_icon(run, put):
    image = np.ascontiguousarray(np.tile(PLANES[:8, :16], (128, 64, 1)))
    put("x.rgb", sgi(image, False))
    assert run("convert x.rgb -o x.icns").status == 0
    with suppress(subprocess.CalledProcessError):  # It fails on the sizes that it does not know.
        tool("icns2png", "-x", "x.icns")
    [extracted] = Path().glob("x_1024x*.png")
    same(imagecodecs.png_decode(extracted.read_bytes()), image)


def test_im(run, put):
    """No other program reads it. After 512 bytes of text come rows from the bottom, as planes."""
    put("x.rgb", sgi(IMAGES["RGB"]))
    run("convert x.rgb -o x.im")
    data = Path("x.im").read_bytes()
    assert data.startswith(b"Image type: RGB image")
    assert data[512:] == IMAGES["RGB"][::-1].transpose(0, 2, 1).tobytes()


@pytest.mark.parametrize("suffix", ["pbm", "pfm", "mpo", "avifs", "xbm", "exr", "h5"])
def test_other_suffixes_are_refused(run, put, suffix):
    put("x.rgb", sgi(IMAGES["RGB"]))
    for flags in f"-o x.{suffix}", f"-o out --to {suffix}", f"-o x%d.{suffix}":
        assert (run(f"convert x.rgb {flags}").status, os.listdir()) == (2, ["x.rgb"])
    if suffix != "h5":
        put(f"x.{suffix}", b"old")
        assert run(f"convert x.rgb -o x.{suffix} --overwrite").status == 2


def test_a_new_folder_may_end_in_a_refused_suffix(run, put):
    put("in/x.rgb", sgi(IMAGES["RGB"]))
    assert run("convert in -o scans.pbm --to png").status == 0
    assert os.listdir("scans.pbm") == ["x.png"]
