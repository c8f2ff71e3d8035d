import gzip
import io
import os
import zipfile

import numpy as np
import pytest
from handmade import CASES, noise, picture, same, sgi

import sgi_fast

iio = pytest.importorskip("imageio.v3")
v2 = pytest.importorskip("imageio.v2")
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


def places_of(folder, name, data):
    """The same file as a path, as an open file and inside a zip archive."""
    (folder / name).write_bytes(data)
    with zipfile.ZipFile(folder / "all.zip", "w") as archive:
        archive.writestr(name, data)
    yield folder / name
    yield f"{folder}/all.zip/{name}"
    with open(folder / name, "rb") as file:
        yield file


def test_damage_is_an_error_that_names_the_file_and_an_option_that_works(tmp_path):
    repaired = DEEP.copy()
    repaired[-1, :, 0] = 0
    data = sgi(DEEP, replace={0: [0]})
    for place in places_of(tmp_path, "short.rgb", data):
        for read in (
            iio.imread,
            v2.imread,
            lambda *given, **options: next(iio.imiter(*given, **options)),
        ):
            with pytest.raises(sgi_fast.CorruptImageError, match=r'short\.rgb: .*errors="'):
                read(place)
            with pytest.warns(sgi_fast.SgiWarning, match=r"short\.rgb"):
                same(read(place, errors="tolerant"), repaired)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("cut.rgb", sgi(DEEP)[:100]),
        ("depth.rgb", (CASES / "bpc-3.rgb").read_bytes()),
        ("cut.rgb.gz", gzip.compress(sgi(DEEP), mtime=0)[:30]),
    ],
    ids=["cut", "depth", "gzip"],
)
def test_a_ruined_header_is_not_left_to_another_plugin(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(sgi_fast.CorruptImageError, match=name):
        iio.imread(tmp_path / name)


def test_a_file_with_a_lost_image_does_not_pass_as_a_shorter_one():
    data = sgi(DEEP) + sgi(DEEP[::-1]) + sgi(DEEP)[:300]
    same(iio.imread(data, index=1), DEEP[::-1])
    for index in 2, -1, ...:
        with pytest.raises(sgi_fast.CorruptImageError):
            iio.imread(data, index=index)
    with pytest.raises(sgi_fast.CorruptImageError):
        iio.improps(data, index=...)
    with pytest.warns(sgi_fast.SgiWarning):
        same(iio.imread(data, index=-1, errors="salvage"), DEEP[::-1])


@pytest.mark.parametrize("mode", [None, "F"])
@pytest.mark.parametrize("index", [None, 0, 1, -1, ...])
def test_out_is_filled_from_any_image(tmp_path, index, mode):
    film = noise(3, 9, 40)
    (path := tmp_path / "film.bw").write_bytes(b"".join(map(sgi, film)))
    expected = film[index or 0].astype(np.float32 if mode else np.uint8)
    out = np.zeros_like(expected)
    assert iio.imread(path, index=index, mode=mode, out=out) is out
    same(out, expected)
    with pytest.raises(sgi_fast.SgiError, match=r"film\.bw"):
        iio.imread(path, index=index, mode=mode, out=np.zeros((2, *out.shape), out.dtype))


def test_palette_indices_are_not_converted_as_if_they_were_grey():
    path, palette = CASES / "screen.sc", CASES / "screen.map"
    colors = iio.imread(path, palette=palette, pilmode="RGBA")
    same(colors[:, :, :3], sgi_fast.imread(path, palette=palette))


REFUSED = {
    "bool": np.eye(8, dtype=bool),
    "floats": np.zeros((8, 8)),
    "none": [],
    "second": [picture(9, 40), picture(9, 40).astype("c8")],
}


@pytest.mark.parametrize("name", ["old.sgi", "old.sgi.gz", "old.p", "old.a"])
@pytest.mark.parametrize("kind", REFUSED)
def test_a_refused_write_names_the_file_and_keeps_the_old_one(tmp_path, name, kind):
    sgi_fast.imwrite(tmp_path / name, noise(3, 5, 3))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(sgi_fast.SgiError, match=name):
        iio.imwrite(tmp_path / name, REFUSED[kind])
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("name", ["old.sgi", "old.p"])
def test_a_writer_that_fails_after_its_first_image_keeps_the_old_file(tmp_path, name):
    (path := tmp_path / name).write_bytes(b"old")

    def append_a_bad_image():
        with v2.get_writer(path) as writer:
            writer.append_data(noise(3, 5, 3))
            writer.append_data(REFUSED["bool"])

    def fail_between_images():
        with iio.imopen(path, "w") as file:
            file.write(noise(3, 5, 3))
            raise KeyError

    for write, error in (append_a_bad_image, sgi_fast.SgiError), (fail_between_images, KeyError):
        with pytest.raises(error):
            write()
        assert path.read_bytes() == b"old"


def test_a_writer_can_go_on_after_a_refused_image(tmp_path):
    with iio.imopen(tmp_path / "film.sgi", "w") as file:
        file.write(DEEP)
        with pytest.raises(sgi_fast.SgiError):
            file.write([DEEP, REFUSED["bool"]], is_batch=True)
        file.write(DEEP[::-1])
    same(iio.imread(tmp_path / "film.sgi", index=...), np.stack([DEEP, DEEP[::-1]]))


def test_a_refused_write_to_a_stream_names_it_and_writes_nothing(tmp_path):
    with open(tmp_path / "x.sgi", "wb") as file:
        with pytest.raises(sgi_fast.SgiError, match=r"x\.sgi"):
            iio.imwrite(file, REFUSED["second"], extension=".sgi")
        assert file.tell() == 0


def test_floats_are_written_with_the_option_that_the_error_names():
    image = np.array([[0, 0.2, 1]])
    with pytest.raises(sgi_fast.SgiError, match="dtype="):
        iio.imwrite("<bytes>", image, extension=".sgi")
    written = iio.imwrite("<bytes>", image, extension=".sgi", dtype="uint8", compression="none")
    assert written == sgi(np.array([[0, 51, 255]], np.uint8), False)


def test_cmyk_is_not_written_as_rgba():
    with pytest.raises(sgi_fast.SgiError, match="CMYK"):
        iio.imwrite("<bytes>", noise(9, 9, 4), extension=".sgi", mode="CMYK")


def test_a_stream_of_another_format_keeps_its_position():
    (stream := io.BytesIO()).write(b"a prefix")
    stream.write(iio.imwrite("<bytes>", noise(9, 9), extension=".png"))
    stream.seek(8)
    with pytest.raises(OSError, match="sgi-fast"):
        iio.imread(stream, plugin="sgi-fast")
    assert stream.tell() == 8


def test_an_img_image_with_much_associated_data_is_recognised_without_a_suffix():
    image = noise(3, 5, 3)
    same(iio.imread(sgi_fast.encode(image, format="scmi", associated=b"x" * 9000)), image)


def test_a_second_img_image_is_not_appended_to_a_stream():
    with iio.imopen(stream := io.BytesIO(), "w", extension=".p") as file:
        file.write(image := noise(3, 5, 3))
        with pytest.raises(sgi_fast.SgiError, match="only one"):
            file.write(image)
    assert stream.getvalue() == sgi_fast.encode(image, format="scmi")


def test_an_image_after_one_that_was_cut_short_does_not_get_its_number():
    film = noise(3, 40, 40)
    files = [sgi(image, False) for image in film]
    with pytest.raises(sgi_fast.CorruptImageError, match="cut short"):
        iio.imread(files[0][:-700] + files[1] + files[2], index=1)
