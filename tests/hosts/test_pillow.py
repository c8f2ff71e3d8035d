import io

import numpy as np
import pytest
from children import python
from handmade import CASES, picture, same, sgi

Image = pytest.importorskip("PIL.Image")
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
    with pytest.raises(ValueError, match="CMYK"):
        Image.new("CMYK", (1, 1)).save(io.BytesIO(), "SGI")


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
