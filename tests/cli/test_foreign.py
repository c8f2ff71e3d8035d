"""Each variant of another format that convert reads, against ImageMagick. The rest are refused."""

import io
import json
import os
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from children import tool
from handmade import FAULTS, noise, same

import sgi_fast

Image = pytest.importorskip("PIL.Image")
tifffile = pytest.importorskip("tifffile")
imagecodecs = pytest.importorskip("imagecodecs")
CHECKED = pytest.importorskip("sgi_fast.cli.convert.foreign.pillow").CHECKED

BY_HAND = {"ICNS", "IM", "MSP"}  # ImageMagick lacks them, and each has a test of its own
RGBA = noise(16, 32, 4, dtype=np.uint16)
RGBA[:, :, 3] |= 0x8000
GREY, OPAQUE, BITS = "-alpha off -colorspace Gray", "-alpha off", "-alpha off -monochrome"


def converted(run, name, **options):
    done = run("convert -o out.sgi --overwrite --no-sync", name)
    assert (done.status, done.err) == (0, "")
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
        ("x.pbm", f"{BITS} -crop 29x16+0+0"),
        ("x.pbm", f"{BITS} -compress None"),
    ],
)
def test_deep_formats(run, name, options):
    if "Group4" in options and not hasattr(pytest.importorskip("imagecodecs"), "CCITTFAX4"):
        pytest.skip("this imagecodecs has no fax codec, so the file is refused")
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
    ("format", "mode"),
    [
        (format, mode)
        for format in sorted(set(CHECKED) - BY_HAND)
        for mode in CHECKED[format].split()
    ],
)
def test_what_goes_through_pillow(run, format, mode):
    name, witness = {"JPEG": "x.jpg"}.get(format, f"x.{format.lower()}"), None
    image = Image.fromarray((RGBA >> 8).astype(np.uint8))
    if format == "SUN" and mode in ("1", "L"):
        body = image.convert(mode).tobytes()
        head = struct.pack(">8I", 0x59A66A95, 32, 16, len(body) // 64, len(body), 1, 0, 0)
        Path(name).write_bytes(head + body)
    elif format == "DCX":
        image.convert("RGB").quantize(99).convert(mode).save(page := io.BytesIO(), "PCX")
        Path(name).write_bytes(struct.pack("<3I", 987654321, 12, 0) + page.getvalue())
    elif (format, mode) == ("XPM", "RGB"):  # more colours than a palette holds
        pixels = (RGBA[:, :, :3] >> 8).reshape(-1, 3)
        keys = [chr(65 + n // 26) + chr(97 + n % 26) for n in range(512)]
        lines = [
            "32 16 512 2",
            *(f"{k} c #{bytes(p.tolist()).hex()}" for k, p in zip(keys, pixels, strict=True)),
        ]
        lines += ["".join(keys[at : at + 32]) for at in range(0, 512, 32)]
        quoted = ",\n".join(f'"{line}"' for line in lines)
        Path(name).write_text(f"/* XPM */\nstatic char *x[] = {{\n{quoted}\n}};\n")
    elif format in ("PSD", "SUN", "XPM") or (format, mode) == ("BMP", "RGBA"):
        kinds = {
            "L": GREY,
            "P": f"{OPAQUE} -colors 9 -type Palette",
            "RGB": OPAQUE,
            "RGBA": "",
        }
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
        # Older releases of Pillow open a grey AVIF as RGB.
        assert (written.format, written.mode) in (
            (format, mode),
            ("AVIF", mode.replace("L", "RGB")),
        )
    assert_as_imagemagick(run, name, 2 if format in ("JPEG", "AVIF") else 0, witness)


@pytest.mark.parametrize("compression", ["dxt1", "dxt5"])
def test_compressed_dds(run, compression):
    # Decoders round the colours between a block's two ends in different ways.
    assert_as_imagemagick(run, made("x.dds", f"-define dds:compression={compression}"), 2)


@pytest.mark.parametrize(
    ("at", "field"), [(112, b"\0\xfe"), (84, b"ATI2"), (92, struct.pack("<3I", 0xF800, 0x7E0, 31))]
)
def test_dds_cube_maps_and_other_variants_are_refused(run, put, at, field):
    Image.fromarray(noise(8, 8, 3)).save(file := io.BytesIO(), "DDS")
    data = bytearray(file.getvalue())
    data[at : at + len(field)], data[80] = field, 4 if at == 84 else data[80]
    put("x.dds", data)
    assert "DDS other than a flat texture" in run("convert x.dds -o x.npy").err


def test_a_bmp_may_end_with_its_colour_profile(run, put):
    data = bytearray(Path(made("x.bmp", "-depth 8")).read_bytes())
    struct.pack_into("<II", data, 126, len(data) - 14, 7)
    put("y.bmp", data + b"profile")
    assert_as_imagemagick(run, "y.bmp", witness="x.bmp")


def test_a_field_that_is_cut_short_is_not_carried_over(run, put):
    put("x.png", png_of(b"IDAT" + ROWS, b"zTXtsgi:name\0\0" + zlib.compress(b"left wing")[:-7]))
    assert "sgi:name is cut short" in run("convert x.png -o x.sgi").err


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
        ("x.im", lambda name: Image.new("CMYK", (2, 2)).save(name), "IM in mode CMYK"),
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


@pytest.mark.parametrize("mode", ["1", "L", "RGB"])
def test_icons_of_the_old_kind(run, mode):
    image = Image.fromarray((RGBA[:, :16, :3] >> 8).astype(np.uint8)).convert(mode)
    image.save("x.ico", bitmap_format="bmp")
    assert_as_imagemagick(run, "x.ico")


def test_apple_icons(run):
    for image in noise(32, 32, 4), noise(256, 256, 4):  # run-length encoded, and an embedded file
        Image.fromarray(image).save("x.png")
        tool("png2icns", "x.icns", "x.png")
        same(converted(run, "x.icns"), image)
    colors = noise(16, 16, 3)  # three planes of literal packets, and no mask
    planes = b"".join(b"\x7f" + half.tobytes() for half in colors.transpose(2, 0, 1).reshape(6, -1))
    entry = b"is32" + struct.pack(">I", 8 + len(planes)) + planes
    Path("x.icns").write_bytes(b"icns" + struct.pack(">I", 8 + len(entry)) + entry)
    same(converted(run, "x.icns", mode="RGB"), colors)


def test_microsoft_paint(run):
    rows = noise(5, 4)
    packed = struct.pack("<5H", *[5] * 5) + b"".join(b"\4" + row.tobytes() for row in rows)
    for name, magic, body in ("1.msp", b"DanM", rows.tobytes()), ("2.msp", b"LinS", packed):
        words = [*struct.unpack("<2H", magic), 32, 5, 1, 1, 1, 1, 32, 5]
        head = struct.pack("<10H4xH6x", *words, np.bitwise_xor.reduce(words))
        Path(name).write_bytes(head + body)
    raw = "-f", "rawvideo", "-pix_fmt", "gray", "-"  # FFmpeg reads only the second version
    expected = tool("ffmpeg", "-i", "2.msp", *raw)
    assert converted(run, "1.msp").tobytes() == converted(run, "2.msp").tobytes() == expected


@pytest.mark.parametrize("mode", CHECKED["IM"].split())
def test_im(run, mode):
    """No other program reads it. A text header, then rows from the bottom, each plane by plane."""
    kind = {"1": "0 1", "L": "Greyscale", "P": "Greyscale", "I;16": "L 16"}.get(mode, mode)
    image = noise(3, 8, len(mode) if mode in ("LA", "RGB", "RGBA") else 1)
    image = noise(3, 8, 1, dtype=np.uint16) if mode == "I;16" else image
    body, expected = image[::-1].transpose(0, 2, 1).astype(f"<u{image.itemsize}").tobytes(), image
    header = f"Image type: {kind} image\r\nImage size (x*y): 8*3\r\n"
    if mode == "1":
        body, expected = np.packbits(image[::-1] > 99).tobytes(), (image > 99) * np.uint8(255)
    if mode == "P":
        header, palette = header + "Lut: 1\r\n", noise(256, 3)
        body, expected = palette.T.tobytes() + body, palette[image[:, :, 0]]
    Path("x.im").write_bytes(header.encode().ljust(511, b"\0") + b"\x1a" + body)
    same(converted(run, "x.im"), expected.squeeze())


CODECS = "png ppm pam pbm mjpeg bmp tiff targa pcx qoi jpeg2000 xbm"


def test_pictures_that_ffmpeg_pipes_are_all_read(run):
    words = ["-f", "lavfi", "-i", "testsrc=size=64x48:rate=1:duration=3"]
    for codec in CODECS.split():
        words += f"-c:v {codec} -f image2pipe {codec} -c:v {codec} -f image2 {codec}.%d".split()
    tool("ffmpeg", *words)
    for codec in CODECS.split():
        piped = run("convert - --to sgi -o - --verify", stdin=Path(codec).read_bytes())
        assert (piped.status, len(list(sgi_fast.iter_frames(piped.data)))) == (0, 3), piped.err
        for sources in codec, f"{codec}.1 {codec}.2 {codec}.3":
            assert run(f"convert {sources} --to sgi -o -").data == piped.data, codec


@pytest.mark.parametrize("format", ["GIF", "WEBP", "DDS", "ICO", "AVIF", "IM", "TIFF"])
def test_other_pictures_end_to_end_are_all_read(run, format):
    files = []
    for seed in range(3):
        Image.fromarray(noise(16, 16, 3, seed=seed)).save(file := io.BytesIO(), format)
        files.append(file.getvalue())
    apart = [run("convert - --to sgi -o -", stdin=file).data for file in files]
    assert all(apart)
    assert run("convert - --to sgi -o -", stdin=b"".join(files)).data == b"".join(apart)


def test_three_png_files_in_a_pipe(run):
    film = (FAULTS / "three.png").read_bytes()
    assert run("convert - --to sgi -o out/", stdin=film).status == 0
    colors = [sgi_fast.imread(path, mode="RGB")[0, 0] > 99 for path in sgi_fast.find("out")]
    same(np.array(colors), np.eye(3, dtype=bool))
    for damaged in film[:-30], film + b"junk":
        assert run("convert - --to sgi -o -", stdin=damaged).status == 1
    assert "several images" in run("convert - -o one.png", stdin=film).err


def test_arrays_in_a_pipe(run):
    film, file = noise(3, 4, 5, 3), io.BytesIO()
    for image in film:
        np.save(file, image)
    piped = run("convert - --to sgi -o -", stdin=file.getvalue()).data
    same(np.stack(list(sgi_fast.iter_frames(piped))), film)


def test_pictures_inside_one_are_not_taken_for_more(run):
    photo, preview = Image.fromarray(noise(40, 40, 3)), io.BytesIO()
    photo.resize((8, 8)).save(preview, "JPEG")
    (exif := Image.Exif())[0x10F] = "camera"
    photo.save("x.jpg", exif=exif, comment=preview.getvalue())
    Path("x.jpg").write_bytes(Path("x.jpg").read_bytes() + preview.getvalue())
    assert_as_imagemagick(run, "x.jpg", 2)
    assert len(list(sgi_fast.iter_frames("out.sgi"))) == 1
    pages = noise(3, 9, 9, 3)
    first, *others = map(Image.fromarray, pages)
    first.save("x.tif", save_all=True, append_images=others)
    converted(run, "x.tif")
    same(np.stack(list(sgi_fast.iter_frames("out.sgi"))), pages)


def test_an_icon_is_never_resized(run):
    sgi_fast.imwrite("x.rgb", image := noise(20, 50, 4))
    sgi_fast.imwrite("wide.rgb", noise(20, 257, 4))
    assert run("convert x.rgb -o x.ico").status == 0
    assert tool("convert", "x.ico", "rgba:-") == image.tobytes()
    for line in ("wide.rgb -o y.ico", "x.rgb -o y.icns"):
        done = run(f"convert {line}")
        assert (done.status, "nothing is resized" in done.err) == (1, True)


def test_only_the_axes_of_an_npy_file_are_in_doubt(run):
    np.save("x.npy", image := noise(3, 20, 30))
    done = run("convert x.npy -o a.npy")
    assert (done.status, "--layout chw takes the first axis" in done.err) == (1, True)
    tifffile.imwrite("x.tif", image, photometric="minisblack", planarconfig="contig")
    for number, source in enumerate(["x.npy --layout hwc", "x.tif"]):
        assert run(f"convert {source} -o {number}.npy").err == ""
        same(np.load(f"{number}.npy"), image)


def lzw_tiff_with_lost_sectors():
    Image.fromarray(noise(64, 64, 3) // 32).save(
        file := io.BytesIO(), "TIFF", compression="tiff_lzw"
    )
    data = bytearray(file.getvalue())
    data[3000:4000] = bytes(1000)
    return data


def retagged(tag, value, **options):
    tifffile.imwrite(
        file := io.BytesIO(), noise(8, 8), extratags=[(65000, "H", 1, value)], **options
    )
    return file.getvalue().replace(struct.pack("<2H", 65000, 3), struct.pack("<2H", tag, 3))


def png_of(*chunks):
    chunks = (b"IHDR" + struct.pack(">IIBB3x", 4, 4, 8, 0), *chunks, b"IEND")
    packed = (struct.pack(f">I{len(c)}sI", len(c) - 4, c, zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(packed)


def jpeg_with_cut_exif():
    (exif := Image.Exif())[0x112] = 6
    Image.new("L", (8, 8)).save(file := io.BytesIO(), "JPEG", exif=exif.tobytes()[:-10])
    return file.getvalue()


ROWS = zlib.compress(bytes(20))
COMPLAINED_OF = {
    "PNG checksum": lambda: png_of(b"IDAT" + ROWS[:-4], b"IDATxxxx"),
    "PNG with surplus rows": lambda: png_of(b"IDAT" + zlib.compress(bytes(40))),
    "PNG transparency": lambda: png_of(b"tRNS\0\0", b"IDAT" + ROWS).replace(b"S\0\0", b"S\0\1"),
    "TIFF without its last value": lambda: retagged(305, 1).replace(
        struct.pack("<2H2I", 305, 3, 1, 1), struct.pack("<2H2I", 305, 2, 999, 8)
    ),
    "JPEG orientation": jpeg_with_cut_exif,
    "TIFF tag": lambda: retagged(274, 6).replace(b"\x12\1\3\0", b"\x12\1\x77\0"),
}


@pytest.mark.parametrize("make", COMPLAINED_OF.values(), ids=COMPLAINED_OF)
def test_damage_that_a_library_only_logs_or_warns_of_is_an_error(run, put, make):
    put("x", make())
    done = run("convert x -o x.npy")
    assert (done.status, os.listdir()) == (1, ["x"])
    assert "damaged" in done.err
    assert "--errors salvage" in done.err
    done = run("convert x -o x.npy --errors salvage --json")
    assert (done.status, json.loads(done.out)["findings"]) == (0, ["picture-damaged"])


@pytest.mark.parametrize(
    "make",
    [
        lambda: png_of(b"iCCPa\0\0" + zlib.compress(b"x"), b"IDAT" + ROWS),
        lambda: retagged(274, 0),
        lambda: retagged(65000, 0, description=b"\x81\x8d in another code page"),
    ],
)
def test_a_complaint_that_leaves_the_pixels_right_is_not_shown(run, put, make):
    put("x", make())
    done = run("convert x -o x.npy")
    assert (done.status, done.err) == (0, "")


@pytest.mark.parametrize(
    "make",
    [
        lzw_tiff_with_lost_sectors,
        lambda: retagged(317, 2),
        lambda: retagged(317, 3, compression="zlib"),
        lambda: retagged(317, 2, compression="packbits"),
    ],
)
def test_a_tiff_on_which_tifffile_and_libtiff_may_disagree_is_refused(run, put, make):
    put("x.tif", make())
    assert (run("convert x.tif -o x.npy").status, os.listdir()) == (1, ["x.tif"])


@pytest.mark.parametrize("layout", ["-r 5", "-t -w 16 -l 16 -B -f lsb2msb", "-p separate -8"])
@pytest.mark.parametrize("compression", ["none", "lzw:2", "zip:2", "packbits"])
def test_what_libtiff_writes_has_the_samples_that_it_was_given(run, compression, layout):
    tifffile.imwrite("plain.tif", image := noise(21, 35, 3))
    tool("tiffcp", "-c", compression, *layout.split(), "plain.tif", "x.tif")
    same(converted(run, "x.tif"), image)


def test_a_tiff_may_end_with_its_exif_data_or_a_preview(run, put):
    image = noise(9, 9, 3)
    with tifffile.TiffWriter("preview.tif") as tiff:
        tiff.write(image, subifds=1)
        tiff.write(image[::2, ::2], subfiletype=1)
    same(converted(run, "preview.tif"), image)
    size = len(retagged(34665, 0))
    put("exif.tif", retagged(34665, size) + struct.pack("<3H3I", 1, 34855, 3, 1, 200, 0))
    same(converted(run, "exif.tif"), noise(8, 8))


@pytest.mark.parametrize("name", ["x.bmp", "bmp2:x.bmp", "bmp3:x.bmp", "x.tga", "x.pcx"])
@pytest.mark.parametrize("options", ["-colors 9 -type Palette -compress RLE", "-crop 31x16+0+0"])
def test_a_picture_ends_where_its_writer_stopped(run, name, options):
    data = Path(made(name, f"{OPAQUE} -depth 8 {options}")).read_bytes()
    one, two = (run("convert - --to sgi -o -", stdin=data * count) for count in (1, 2))
    assert (two.status, "warning" in one.err + two.err, two.data) == (0, False, one.data * 2)


@pytest.mark.parametrize(
    "chunk",
    [
        b"tEXtsgi:name\0aile \xe9",
        b"zTXtsgi:name\0\0" + zlib.compress(b"aile \xe9"),
        b"iTXtsgi:name\0\0\0fr\0nom\0" + "aile é".encode(),
        b"iTXtsgi:name\0\1\0\0\0" + zlib.compress("aile é".encode()),
    ],
)
def test_an_editor_may_move_our_fields_to_any_text_chunk(run, put, chunk):
    put("x.png", png_of(b"IDAT" + ROWS, chunk))
    converted(run, "x.png")
    assert sgi_fast.read_header("out.sgi").name == "aile é"


@pytest.mark.parametrize(
    "data",
    [
        b"P2\n2 1\n255# the brightest value\n10 2\n",
        b"P2# plain\r\n2# wide\r\n1\r\n255\r\n10 # first\r\n2\r\n",
        b"P5\n2 1\n255# the brightest value\n\n\2",
        b"P5 2 1 255\r\n\2",
        b"P1\n2 1# high\n01",
    ],
)
def test_netpbm_headers_are_read_as_netpbm_reads_them(run, put, data):
    put("x", data)
    expected = tool("pamdepth", 255, data=data)[-2:]
    assert converted(run, "x").tobytes() == expected


@pytest.mark.parametrize("header", [b"P5\r\n2 1\r\n255\r\n", b"P5 2 1 255# comment\n\n"])
def test_netpbm_samples_are_never_shifted_by_a_doubtful_header(run, put, header):
    put("x.pgm", header + b"\7\0")
    done = run("convert x.pgm -o x.npy")
    assert (done.status, "single line feed" in done.err) == (1, True)


@pytest.mark.parametrize("maxval", [1023, 4095])
def test_netpbm_of_10_or_12_bits_goes_there_and_back(run, put, maxval):
    samples = np.arange(maxval + 1, dtype=">u2").tobytes()
    put("x.pgm", original := b"P5\n%d 1\n%d\n" % (maxval + 1, maxval) + samples)
    assert converted(run, "x.pgm").astype(">u2").tobytes() in tool("pamdepth", 65535, "x.pgm")
    assert tool("pamdepth", maxval, data=run("convert out.sgi --to pgm -o -").data) == original


def test_a_ruined_picture_in_a_folder_fails_and_a_side_file_does_not(run, put):
    png = png_of(b"IDAT" + ROWS)
    ruined = {"b.png": b"X" + png[1:], "c.PNG": b"", "d.tif": bytes(999), "e.jpg": b"<html>"}
    others = {"a.png": png, "._a.png": b"\0\5\x16\7" + bytes(40), "notes.txt": b""}
    for name, data in (ruined | others).items():
        put(f"in/{name}", data)
    done = run("convert in -o out/ --to sgi")
    assert (done.status, os.listdir("out")) == (1, ["a.sgi"])
    assert [name for name in ruined | others if f"{name}: " in done.err] == [*ruined]
