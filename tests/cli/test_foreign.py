"""Each variant of another format that convert reads, against ImageMagick. The rest are refused."""

import io
import os
import struct
from pathlib import Path

import numpy as np
import pytest
from children import tool
from handmade import FAULTS, noise, same

import sgi_fast

Image = pytest.importorskip("PIL.Image")
tifffile = pytest.importorskip("tifffile")
imagecodecs = pytest.importorskip("imagecodecs")
CHECKED = pytest.importorskip("sgi_fast.cli.foreign.pillow").CHECKED

RGBA = noise(16, 32, 4, dtype=np.uint16)
RGBA[:, :, 3] |= 0x8000
GREY, OPAQUE, BITS = "-alpha off -colorspace Gray", "-alpha off", "-alpha off -monochrome"


def converted(run, name, **options):
    done = run("convert -o out.sgi --overwrite", name)
    assert done.status == 0, done.err
    return sgi_fast.imread("out.sgi", **options)


def assert_as_imagemagick(run, name, tolerance=0, witness=None):
    """The tolerance counts in steps of the result's depth."""
    options = "-auto-orient", "-colorspace", "sRGB", "-depth", 16, "-endian", "MSB"
    data = tool("convert", f"{witness or name}[0]", *options, "rgba:-")
    ours = converted(run, name, mode="RGBA")
    theirs = np.frombuffer(data, ">u2").reshape(ours.shape) / (257 if ours.itemsize == 1 else 1)
    assert np.abs(ours - theirs).max() <= tolerance + 0.501


def made(name, options):
    raw = "-size", "32x16", "-depth", 16, "-endian", "LSB", "rgba:-", "+endian"
    tool("convert", *raw, *options.split(), name, data=RGBA.astype("<u2").tobytes())
    return name.rpartition(":")[2]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(
            (f"x.{suffix}", f"{kind} -depth {depth}")
            for suffix in ("png", "tif", "pam", "jp2")
            for kind in ("", OPAQUE, GREY, "-colorspace Gray")
            for depth in (8, 16)
        ),
        *((name, f"{GREY} -depth {depth}") for name in ("x.png", "x.tif") for depth in (1, 2, 4)),
        *((name, f"{OPAQUE} -depth 12") for name in ("x.tif", "x.jp2", "x.j2k", "x.ppm", "x.pam")),
        *((name, f"{OPAQUE} -colors 9 -type Palette") for name in ("x.png", "x.tif")),
        ("x.png", "-interlace PNG"),
        ("png8:x.png", "-channel A -threshold 75%"),
        ("x.png", f"{GREY} -depth 8 -posterize 4 -transparent black -define png:color-type=0"),
        ("x.tif", "-interlace Plane -compress LZW"),
        ("x.tif", "-define tiff:tile-geometry=16x16 -define tiff:endian=msb -compress Zip"),
        ("x.tif", f"{BITS} -compress Group4"),
        ("x.tif", f"{GREY} -depth 8 -define quantum:polarity=min-is-white"),
        *(("x.tif", f"-orient {side}") for side in ("TopRight", "BottomRight", "BottomLeft")),
        *(("x.tif", f"-orient {side}") for side in ("LeftTop", "RightTop", "RightBottom")),
        ("x.tif", "-orient LeftBottom"),
        ("x.pgm", f"{GREY} -depth 10"),
        ("x.pgm", f"{GREY} -depth 4 -compress None"),
        ("x.ppm", f"{OPAQUE} -compress None"),
    ],
)
def test_deep_formats(run, name, options):
    assert_as_imagemagick(run, made(name, options), tolerance=0.01)


@pytest.mark.parametrize(
    ("name", "options", "tolerance"),
    [
        ("x.tif", "-define tiff:alpha=associated", 1),
        ("x.tif", f"{OPAQUE} -colorspace CMYK -depth 8", 1),
        ("x.tif", f"{OPAQUE} -depth 8 -compress JPEG", 1),
    ],
)
def test_variants_that_round(run, name, options, tolerance):
    assert_as_imagemagick(run, made(name, options), tolerance)


def test_a_ycbcr_tiff_and_exif_orientation(run):
    colors = (RGBA[:, :, :3] >> 8).astype(np.uint8)
    tifffile.imwrite("x.tif", colors, compression="jpeg", subsampling=(1, 1))
    assert_as_imagemagick(run, "x.tif", 1)
    (exif := Image.Exif())[0x112] = 6
    for name in ("x.jpg", "x.png"):
        Image.fromarray(colors).save(name, exif=exif)
    assert_as_imagemagick(run, "x.jpg", 1)
    same(converted(run, "x.png"), np.rot90(colors, -1))


@pytest.mark.parametrize(
    ("format", "mode"), [(format, mode) for format, modes in CHECKED.items() for mode in modes]
)
def test_what_goes_through_pillow(run, format, mode):
    name, witness = {"JPEG": "x.jpg", "PPM": "x.pbm"}.get(format, f"x.{format.lower()}"), None
    image = Image.fromarray((RGBA >> 8).astype(np.uint8))
    if (format, mode) == ("SUN", "L"):
        head = struct.pack(">8I", 0x59A66A95, 32, 16, 8, 512, 1, 0, 0)
        Path(name).write_bytes(head + image.convert("L").tobytes())
    elif format in ("PSD", "SUN", "XPM") or (format, mode) == ("BMP", "RGBA"):
        kinds = {"L": GREY, "P": f"{OPAQUE} -colors 9 -type Palette", "RGB": OPAQUE, "RGBA": ""}
        made(name, f"{kinds[mode]} -depth 8")
    else:
        image = image.convert("RGB").quantize(99) if mode == "P" else image.convert(mode)
        image.save(
            name, **{"ICO": {"sizes": [(32, 16)]}, "GIF": {"optimize": False}}.get(format, {})
        )
    if format in ("QOI", "AVIF"):  # ImageMagick 6 lacks them
        decode = imagecodecs.qoi_decode if format == "QOI" else imagecodecs.avif_decode
        Path(witness := "witness.png").write_bytes(
            imagecodecs.png_encode(decode(Path(name).read_bytes()))
        )
    if (format, mode) == ("PCX", "1"):  # which ImageMagick 6 inverts
        Path(witness := "witness.ppm").write_bytes(tool("pcxtoppm", name))
    if (format, mode) == ("TGA", "LA"):  # which it misreads
        oiio = pytest.importorskip("OpenImageIO")
        (hints := oiio.ImageSpec()).attribute("oiio:UnassociatedAlpha", 1)
        pixels = oiio.ImageInput.open(os.path.abspath(name), hints).read_image("uint8")
        Image.fromarray(pixels).save(witness := "witness.png")
    with Image.open(name) as written:
        assert (written.format, written.mode) == (format, mode)
    assert_as_imagemagick(run, name, 2 if format in ("JPEG", "AVIF") else 0, witness)


@pytest.mark.parametrize("compression", ["dxt1", "dxt5"])
def test_compressed_dds(run, compression):
    # Decoders round the colours between a block's two ends in different ways.
    assert_as_imagemagick(run, made("x.dds", f"-define dds:compression={compression}"), 2)


def test_premultiplied_tga(run):
    Image.new("RGBA", (1, 1), (128, 0, 0, 128)).save(file := io.BytesIO(), "TGA")
    body = file.getvalue()[:-26]
    extension = struct.pack("<H492xB", 495, 4)
    Path("x.tga").write_bytes(
        body + extension + struct.pack("<I4x", len(body)) + b"TRUEVISION-XFILE.\0"
    )
    assert converted(run, "x.tga").tolist() == [[[255, 0, 0, 128]]]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("white-is-zero-16.tif", [[65535, 64535, 0]]),
        ("twelve-bit.tif", [[0, 65535]]),
        ("upside-down.tif", [[6, 5, 4], [3, 2, 1]]),
    ],
)
def test_known_faults(run, name, expected):
    assert converted(run, FAULTS / name).tolist() == expected


def test_more_known_faults(run):
    assert np.unique(converted(run, FAULTS / "twelve-bit.jp2")).tolist() == [0, 65535]
    assert converted(run, FAULTS / "premultiplied.tif")[0, 0].tolist() == [255, 0, 0, 128]
    converted(run, FAULTS / "volume.tif")
    same(np.stack(list(sgi_fast.iter_frames("out.sgi"))), tifffile.imread(FAULTS / "volume.tif"))


def cut_tiff(name):
    tifffile.imwrite(name, RGBA, rowsperstrip=4)
    Path(name).write_bytes(Path(name).read_bytes()[:-1100])


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("x.tif", lambda name: made(name, f"{OPAQUE} -colorspace Lab"), "CIELAB"),
        ("x.tif", lambda name: made(name, f"{OPAQUE} -colorspace YCbCr -depth 8"), "YCbCr"),
        ("x.tif", lambda name: made(name, "-colorspace CMYK"), "5 samples"),
        (
            "x.tif",
            lambda name: tifffile.imwrite(name, RGBA, photometric="minisblack", planarconfig=1),
            "4 samples",
        ),
        (
            "x.tif",
            lambda name: tifffile.imwrite(name, np.zeros((2, 2), "f4"), photometric="miniswhite"),
            "float32",
        ),
        ("x.tif", cut_tiff, "damaged"),
        ("x.pam", lambda name: made(name, f"{OPAQUE} -colorspace CMYK"), "CMYK"),
        ("x.pgm", lambda name: Path(name).write_bytes(b"P5 1 1 15\n\x10"), "0 to 15"),
        (
            "x.jp2",
            lambda name: Path(name).write_bytes(imagecodecs.jpeg2k_encode(RGBA.view("i2")[..., 0])),
            "signed",
        ),
        (
            "x.avif",
            lambda name: Path(name).write_bytes(
                imagecodecs.avif_encode(RGBA >> 6, bitspersample=10)
            ),
            "more than 8 bits",
        ),
        (
            "x.png",
            lambda name: Path(name).write_bytes(imagecodecs.apng_encode(noise(2, 5, 6, 3))),
            "animated",
        ),
        ("x.xbm", lambda name: Image.new("1", (2, 2)).save(name), "XBM in mode 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_rest_is_refused_by_name(run, name, make, cause):
    make(name)
    done = run(f"convert {name} -o out.sgi")
    assert (done.status, Path("out.sgi").exists()) == (1, False)
    assert done.err.startswith(f"sgi-fast: {name}: ")
    assert cause in done.err


def test_a_tga_that_begins_like_sgi(run):
    Image.fromarray(colors := noise(3, 4, 3)).quantize(9).save("x.tga", id_section=bytes(0xDA))
    assert Path("x.tga").read_bytes().startswith(b"\xda\x01")
    same(converted(run, "x.tga"), np.asarray(Image.fromarray(colors).quantize(9).convert("RGB")))


def test_pillows_size_limit_is_lifted_for_one_command_only(run, monkeypatch):
    Image.new("L", (10, 10), 7).save("x.bmp")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 40)
    assert run("convert x.bmp -o x.npy --max-bytes none").status == 0
    assert np.array_equal(np.load("x.npy"), np.full((10, 10), 7))
    assert "Pillow's size limit. --max-bytes none lifts it" in run("convert x.bmp -o y.npy").err
