import io

import numpy as np
import pytest
from handmade import noise, picture, same, sgi

import sgi_fast

iio = pytest.importorskip("imageio.v3")
DEEP = picture(9, 40, 3, np.uint16)


@pytest.fixture(autouse=True)
def registered():
    sgi_fast.integrations.imageio.register()


def test_reading_keeps_16_bits_whatever_the_source(tmp_path):
    data = sgi(DEEP, name=b"wing")
    for name in ("x.rgb", "x.SGI", "no-suffix"):
        (tmp_path / name).write_bytes(data)
    for source in (*tmp_path.iterdir(), data):
        same(iio.imread(source), DEEP)
        properties = iio.improps(source)
        assert (properties.shape, properties.dtype) == (DEEP.shape, np.uint16)
        assert iio.immeta(source)["name"] == "wing"
    same(iio.imread(io.BytesIO(data), rows=slice(2)), DEEP[:2])
    same(iio.imread(data, index=...), DEEP[None])
    same(np.stack(list(iio.imiter(data))), DEEP[None])
    with pytest.raises(IndexError):
        iio.imread(data, index=1)


def test_writing(tmp_path):
    assert iio.imwrite("<bytes>", DEEP, extension=".sgi", compression="none") == sgi(DEEP, False)
    iio.imwrite(stream := io.BytesIO(), DEEP, plugin="sgi-fast", compression="none")
    assert stream.getvalue() == sgi(DEEP, False)
    for name, image in (
        ("x.rgb", DEEP),
        ("x.rgb.gz", DEEP),
        ("x.p", noise(3, 5, 3)),
        ("y.a", noise(3, 5, 3)),
    ):
        iio.imwrite(tmp_path / name, image)
        same(sgi_fast.imread(tmp_path / name), image)
        same(iio.imread(tmp_path / name), image)


def test_other_formats_are_left_alone(tmp_path):
    image = picture(4, 5)
    iio.imwrite(tmp_path / "x.png", image)
    data = (tmp_path / "x.png").read_bytes()
    assert data.startswith(b"\x89PNG")
    same(iio.imread(data), image)
