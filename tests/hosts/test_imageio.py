import io
import os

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


@pytest.mark.parametrize("name", ["film.sgi", "film.sgi.gz"])
def test_a_file_of_several_images(tmp_path, name):
    for film in noise(3, 9, 40, 3, dtype=np.uint16), noise(3, 9, 40):
        iio.imwrite(path := tmp_path / name, film)
        same(np.stack(list(sgi_fast.iter_frames(path))), film)
        same(iio.imread(path, index=...), film)
        same(np.stack(list(iio.imiter(path))), film)
        for index in (None, 0, 1, 2, -1, -3):
            same(iio.imread(path, index=index), film[index or 0])
        assert iio.improps(path, index=...).shape == film.shape
        assert iio.immeta(path, index=2)["width"] == 40
        for index in (3, -4):
            with pytest.raises(IndexError, match="3 images"):
                iio.imread(path, index=index)


def test_more_than_four_channels(tmp_path):
    for image, options in (noise(9, 40, 6), {}), (noise(9, 40, 30), {"is_batch": False}):
        iio.imwrite(tmp_path / "x.sgi", image, **options)
        same(sgi_fast.imread(tmp_path / "x.sgi"), image)


def test_a_pipe_keeps_16_bits():
    for buffering, options in (-1, {}), (0, {"extension": ".sgi"}), (0, {"plugin": "sgi-fast"}):
        out, into = os.pipe()
        os.write(into, sgi(DEEP))
        os.close(into)
        with open(out, "rb", buffering=buffering) as pipe:
            same(iio.imread(pipe, **options), DEEP)


def test_the_shape_of_an_image_above_the_limit_can_be_asked_for():
    assert iio.improps(sgi(DEEP), max_bytes=100).shape == DEEP.shape
    with pytest.raises(sgi_fast.LimitError):
        iio.imread(sgi(DEEP), max_bytes=100)
