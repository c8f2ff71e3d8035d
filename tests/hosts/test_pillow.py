import copy
import io
import pickle

import numpy as np
import pytest
from children import python
from handmade import CASES, FAULTS, picture, same, sgi

import sgi_fast

Image = pytest.importorskip("PIL.Image")
ImageDraw = pytest.importorskip("PIL.ImageDraw")
ImageOps = pytest.importorskip("PIL.ImageOps")
plugin = pytest.importorskip("sgi_fast.integrations.pillow")


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    Image.init()
    for registry in ("OPEN", "SAVE"):  # other tests use Pillow's own plugin as a witness
        monkeypatch.setattr(Image, registry, dict(getattr(Image, registry)))
    plugin.register()


@pytest.mark.parametrize(
    ("mode", "channels", "dtype"),
    [("L", 1, "u1"), ("LA", 2, "u1"), ("RGB", 3, "u1"), ("RGBA", 4, "u1"), ("I;16", 1, "u2")],
)
def test_both_ways(tmp_path, mode, channels, dtype):
    plugin.register(deep_grey=True)
    pixels = picture(9, 40, channels, np.dtype(dtype))
    with Image.open(io.BytesIO(sgi(pixels, end=()))) as image:  # as FFmpeg writes
        assert (image.format, image.mode, image.size) == ("SGI", mode, (40, 9))
        same(np.asarray(image), pixels)
        image.save(tmp_path / "rle.inta")
        image.save(stream := io.BytesIO(), "SGI", compression="none")
    assert stream.getvalue() == sgi(pixels, False)
    assert (tmp_path / "rle.inta").read_bytes()[2] == 1
    with Image.open(tmp_path / "rle.inta") as image:
        same(np.asarray(image), pixels)


def test_16_bit_colour_keeps_its_high_bytes_and_bpc_is_honoured():
    pixels = picture(3, 5)
    Image.fromarray(pixels).save(stream := io.BytesIO(), "SGI", bpc=2, compression="none")
    assert stream.getvalue() == sgi(pixels.astype(np.uint16) * 257, False)
    same(np.asarray(Image.open(stream)), pixels)
    with pytest.raises(ValueError, match="uint24"):
        Image.fromarray(pixels).save(io.BytesIO(), "SGI", bpc=3)


def test_a_mode_that_sgi_lacks_is_saved_with_its_colours_or_refused():
    for mode in "P", "CMYK":
        Image.new("RGB", (2, 1), "red").convert(mode).save(stream := io.BytesIO(), "SGI")
        assert sgi_fast.decode(stream.getvalue()).tolist() == [[[255, 0, 0]] * 2]
    with pytest.raises(ValueError, match="mode F"):
        Image.new("F", (1, 1)).save(io.BytesIO(), "SGI")


def test_opening_is_lazy_and_truncation_follows_pillows_switch(monkeypatch):
    pixels = picture(9, 40, 1)
    cut = sgi(pixels, False)[:-40]
    image = Image.open(io.BytesIO(cut))
    with pytest.raises(OSError, match="truncated"):
        image.load()
    monkeypatch.setattr("PIL.ImageFile.LOAD_TRUNCATED_IMAGES", True)
    pixels[0] = 0
    with pytest.warns(UserWarning, match="truncated"):
        same(np.asarray(Image.open(io.BytesIO(cut))), pixels)


def test_damage_is_an_error_that_names_the_file_and_pillows_switch(tmp_path, monkeypatch):
    pixels = picture(9, 40, 1)
    (path := tmp_path / "short.bw").write_bytes(sgi(pixels, replace={0: [0]}))
    with Image.open(path) as image:
        for _ in range(2):  # A second try must not return the unfinished picture.
            with pytest.raises(
                OSError, match=r"short\.bw: .*LOAD_TRUNCATED_IMAGES = True"
            ) as caught:
                np.asarray(image)
            assert "errors=" not in str(caught.value)
    monkeypatch.setattr("PIL.ImageFile.LOAD_TRUNCATED_IMAGES", True)
    pixels[-1] = 0
    with pytest.warns(sgi_fast.SgiWarning, match=r"short\.bw"), Image.open(path) as image:
        same(np.asarray(image), pixels)


@pytest.mark.parametrize("name", ["screen-alone.sc", "16-screen.sc", "seven-channels.sgi"])
def test_what_pillow_cannot_show_is_refused_with_a_way_to_read_it(name):
    with pytest.raises(OSError, match=rf"{name}: .*sgi_fast\.imread"):
        Image.open(CASES / name)


def test_a_named_format_and_any_size_are_saved_as_asked(tmp_path):
    pixels = picture(3, 50, 4)
    Image.fromarray(pixels).save(tmp_path / "x.png", "SGI", compression=None, name="")
    assert (tmp_path / "x.png").read_bytes() == sgi(pixels, False)


def test_pillows_size_limit():
    with pytest.raises(Image.DecompressionBombError):
        Image.open(CASES / "huge-claim.rgba")


def test_pillows_lazy_loading_does_not_displace_us():
    script = """
        import sys, sgi_fast
        sgi_fast.integrations.pillow.register()
        from PIL import Image
        Image.init()
        print(Image.open(sys.argv[1]).mode)
    """
    assert python(script, CASES / "grey-alpha.inta") == "LA"


@pytest.mark.parametrize("mode", Image.MODES)
def test_imwrite_takes_the_colours_of_every_mode_or_says_how_to_get_them(mode):
    if mode in ("I", "F", "LAB"):
        with pytest.raises(sgi_fast.SgiError, match=f"mode {mode} cannot be written. .+"):
            sgi_fast.encode(Image.new(mode, (2, 1)))
        return
    if mode.startswith("I;16"):
        deep = Image.frombytes(mode, (2, 1), b"\1\1\xff\xff")
        assert sgi_fast.decode(sgi_fast.encode(deep)).tolist() == [[257, 65535]]
        return
    is_grey = mode in ("1", "L", "LA", "La")
    colors = [[[255] * 3, [0] * 3]] if is_grey else [[[255, 0, 0], [0, 0, 255]]]
    picture = Image.fromarray(np.array(colors, np.uint8))
    picture = picture.convert({"La": "LA", "RGBa": "RGBA", "PA": "P"}.get(mode, mode)).convert(mode)
    written = sgi_fast.decode(sgi_fast.encode(picture), mode="RGBA").astype(int)
    assert np.abs(written[:, :, :3] - colors).max() <= (2 if mode == "YCbCr" else 0)
    assert (written[:, :, 3] == 255).all()


def test_imwrite_keeps_a_palettes_transparency_or_on_request_its_indices():
    picture = Image.frombytes("P", (2, 1), b"\0\1")
    picture.putpalette([9, 8, 7, 6, 5, 4])
    picture.info["transparency"] = 1
    assert sgi_fast.decode(sgi_fast.encode(picture)).tolist() == [[[9, 8, 7, 255], [6, 5, 4, 0]]]
    indices = sgi_fast.encode(picture, colormap="screen")
    assert sgi_fast.decode(indices, raw=True).tolist() == [[0, 1]]
    half = Image.frombytes("RGBa", (1, 1), bytes([128, 0, 0, 128]))
    assert sgi_fast.decode(sgi_fast.encode(half)).tolist() == [[[255, 0, 0, 128]]]


def test_deep_grey_keeps_its_bits_and_converts_as_before():
    plugin.register(deep_grey=True)
    with Image.open(FAULTS / "mid-grey-16.bw") as image:
        assert (image.mode, image.convert("RGB").getpixel((0, 0))) == ("I;16", (78, 78, 78))
        deep = image.getpixel((0, 0))
        assert deep >> 8 == 78
        for other in (
            image.resize((9, 9)),
            image.resize((40, 40)).reduce(4),
            image.resize((40, 40)).rotate(9, Image.Resampling.BILINEAR).crop((15, 15, 20, 20)),
        ):
            assert (other.mode, other.getpixel((2, 2))) == ("I;16", deep)
            assert other.convert("L").getpixel((2, 2)) == 78
        assert image.point(lambda value: value / 256).convert("L").getpixel((0, 0)) == 78
        image.save(file := io.BytesIO(), "PNG")
    assert Image.open(file).getpixel((0, 0)) == deep


DEEP = picture(20, 40, 1, np.uint16)


def open_deep_grey():
    plugin.register(deep_grey=True)
    return Image.open(io.BytesIO(sgi(DEEP)))


@pytest.mark.parametrize(
    "derive",
    [
        copy.copy,
        copy.deepcopy,
        ImageOps.mirror,
        lambda image: image.crop((1, 2, 9, 7)),
        lambda image: image.rotate(90, expand=True),
        lambda image: image.resize((80, 40), Image.Resampling.NEAREST),
        lambda image: image.split()[0],
        lambda image: image.convert("I;16"),
        lambda image: pickle.loads(pickle.dumps(image.copy())),
    ],
)
def test_an_image_derived_from_deep_grey_equals_pillows_own(derive):
    ours, theirs = derive(open_deep_grey().copy()), derive(Image.fromarray(DEEP))
    assert (ours == theirs, theirs == ours, ours == ours.copy()) == (True, True, True)
    assert (ours != theirs, theirs != ours) == (False, False)
    other_info = theirs.copy()
    other_info.info["dpi"] = 9, 9
    for other in (ImageOps.flip(theirs), theirs.convert("I"), other_info, None, "image"):
        assert (ours == other, other == ours, ours != other) == (False, False, True)


@pytest.mark.parametrize(("method", "argument"), [("thumbnail", (8, 8)), ("putalpha", 9)])
def test_deep_grey_that_became_8_bits_in_place_equals_pillows_own(method, argument):
    ours, theirs = open_deep_grey().copy(), Image.fromarray((DEEP >> 8).astype(np.uint8))
    getattr(ours, method)(argument)
    getattr(theirs, method)(argument)
    assert (ours == theirs, theirs == ours) == (True, True)


def test_opened_files_compare_as_those_of_other_formats_do():
    plugin.register(deep_grey=True)

    def comparisons(format):
        Image.fromarray(DEEP).save(file := io.BytesIO(), format)
        opened, plain = Image.open(file), Image.fromarray(DEEP)
        others = Image.open(io.BytesIO(file.getvalue())), opened.copy(), plain
        return [(opened == other, other == opened) for other in others]

    assert comparisons("SGI") == comparisons("PNG")


def drawn_white(image):
    ImageDraw.Draw(image).rectangle((0, 0, 3, 3), "white")
    return image


def pasted_white(image):
    image.paste(Image.new("L", (3, 3), "white"))
    return image


@pytest.mark.parametrize(
    "whiten_the_corner",
    [
        drawn_white,
        pasted_white,
        lambda image: image.rotate(30, fillcolor="white"),
        lambda image: ImageOps.pad(image, (40, 40), color="white"),
        lambda image: ImageOps.expand(image, 2, "white"),
    ],
)
def test_white_stays_white_unless_deep_grey_is_asked_for(whiten_the_corner):
    ours = whiten_the_corner(open_deep_grey())
    same(np.asarray(ours), np.asarray(whiten_the_corner(Image.fromarray(DEEP).copy())))
    assert (ours.mode, ours.getpixel((0, 0))) == ("I;16", 255)

    plugin.register()
    shallow = whiten_the_corner(Image.open(io.BytesIO(sgi(DEEP))))
    assert (shallow.mode, shallow.getpixel((0, 0))) == ("L", 255)
