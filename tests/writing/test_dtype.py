"""dtype= for writing. The expected samples come from exact fractions."""

import io
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from handmade import both_depths, noise, picture, same, sgi

import sgi_fast
from sgi_fast import threads
from sgi_fast.formats import sgi_writer

FLOATS = [np.float16, np.float32, np.float64, np.longdouble]
all_floats = pytest.mark.parametrize("real", FLOATS)


def exact(floats, dtype):
    full = np.iinfo(dtype).max
    values, inverse = np.unique(np.clip(floats, 0, 1), return_inverse=True)
    nearest = [round(Fraction(*value.as_integer_ratio()) * full) for value in values]
    return np.array(nearest, dtype)[inverse].reshape(floats.shape)


def written(image, dtype, **options):
    return sgi_fast.decode(sgi_fast.encode(image, dtype=dtype, **options), errors="strict")


def floats_of(shape, real=np.float32, seed=0):
    """Some lie outside the range from 0 to 1."""
    return np.random.default_rng(seed).uniform(-0.1, 1.1, 99).astype(real)[noise(*shape) % 99]


@both_depths
@pytest.mark.kernels
def test_every_half_goes_to_the_nearest_sample(dtype):
    halves = np.arange(1 << 16, dtype=np.uint16).view(np.float16).reshape(256, 256).copy()
    halves[~((halves >= -0.5) & (halves <= 2))] = 0
    same(written(halves, dtype, compression="none"), exact(halves, dtype))


@both_depths
@pytest.mark.parametrize("real", FLOATS[1:])
@pytest.mark.kernels
def test_floats_next_to_the_midpoints_go_to_the_nearest_sample(dtype, real):
    """A rounded product puts many of these on the wrong side."""
    full = int(np.iinfo(dtype).max)
    edges = [0, 1, 2, full // 4, full // 2, full - 1]
    lower = np.array([*edges, *np.random.default_rng(0).integers(0, full, 1500)], real)
    middles = (lower + real(0.5)) / real(full)
    powers = np.ldexp(real(1), -(np.arange(len(middles)) % 150))
    rows = [middles, powers, (lower + real(0.5)) / real(full + 1)]
    image = np.array(
        [[np.nextafter(row, real(-1)), row, np.nextafter(row, real(2))] for row in rows]
    )
    image = image.reshape(9, -1)
    same(written(image, dtype, compression="none"), exact(image, dtype))


@pytest.mark.kernels
@all_floats
def test_clipping_and_the_tie(real):
    image = np.array([[-0.5, -0.1, -0.0, np.finfo(real).smallest_subnormal, 0.5, 1, 1.5, 2]], real)
    assert written(image, "uint8").tolist() == [[0] * 4 + [128] + [255] * 3]
    assert written(image, "uint16").tolist() == [[0] * 4 + [32768] + [65535] * 3]


@pytest.mark.kernels
@all_floats
@both_depths
def test_a_sample_below_minus_a_half_or_above_two_is_refused(real, dtype):
    nearest = np.nextafter(real(-0.5), real(-1)), np.nextafter(real(2), real(3))
    limits = np.finfo(real)
    for value in (*nearest, -1, -2, -3, 255, limits.min, limits.max, -np.inf, np.inf):
        for column in 0, 77, 300:  # in a vector, and after the last whole one
            image = np.full((3, 301, 3), 0.5, real)
            image[2, column, 1] = value
            cause = f"{real(value)!s} in row 2 from the top, column {column}, channel 1.*np.clip"
            for view, compression in (
                (image, "rle"),
                (np.asfortranarray(image), "none"),
                (image.astype(image.dtype.newbyteorder()), "rle"),
            ):
                with pytest.raises(sgi_fast.SgiError, match=cause.replace("+", r"\+")):
                    sgi_fast.encode(view, dtype=dtype, compression=compression)


@pytest.mark.parametrize("name", ["x.rgb", "x.p", "x.a"])
def test_a_last_sample_far_out_of_range_leaves_no_file(tmp_path, monkeypatch, name):
    monkeypatch.setattr(sgi_writer, "BAND_BYTES", 3000)
    monkeypatch.setattr(threads, "LEAST_BYTES_PER_THREAD", 100)
    for row in 0, 39:
        image = np.zeros((40, 90, 3), np.float32)
        image[row, -1, -1] = 255
        with pytest.raises(sgi_fast.SgiError, match=f"255.0 in row {row}"):
            sgi_fast.imwrite(tmp_path / name, image, dtype="uint8", threads=2)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("dtype", "real"), [("u2", "f4"), ("u1", "f4"), ("u1", "f2")])
@pytest.mark.kernels
def test_every_sample_survives_a_round_trip(dtype, real):
    samples = np.arange(np.iinfo(dtype).max + 1, dtype=dtype).reshape(-1, 256)
    same(written(sgi_fast.decode(sgi(samples, False), dtype=real), dtype), samples)


@pytest.mark.kernels
def test_the_other_depth_is_converted_as_in_reading():
    wide, narrow = noise(9, 300, 3, dtype=np.uint16), noise(9, 300, 3)
    same(written(wide, "uint8"), (wide // 256).astype(np.uint8))
    same(written(narrow, np.uint16), narrow.astype(np.uint16) * 257)
    assert sgi_fast.encode(wide, dtype="uint16") == sgi_fast.encode(wide)
    header = sgi_fast.read_header(sgi_fast.encode(narrow, dtype="uint16"))
    assert (header.bpc, header.pixmax) == (2, 65535)
    with pytest.raises(sgi_fast.SgiError, match="within 0 to 255"):
        sgi_fast.encode(wide, dtype="uint8", pixmax=256)


@both_depths
@pytest.mark.parametrize("given", [*FLOATS, "other depth"])
@pytest.mark.kernels
def test_any_strides_and_byte_order(dtype, given):
    if given in FLOATS:
        base = floats_of((3, 270, 6), given)
        stored = exact(base, dtype)
    elif dtype == np.uint8:
        base = noise(3, 270, 6, dtype=np.uint16)
        stored = (base >> 8).astype(dtype)
    else:
        base = noise(3, 270, 6)
        stored = base.astype(dtype) * 257

    def views(image):
        rgb = image[:, :, :3].copy()
        yield from (image, rgb, rgb[:, :, ::-1], rgb[::-1, ::-1], rgb[:, :5], image[:, :, 1])
        yield from (image[:, :, :count].copy() for count in (1, 2, 4))
        yield np.asfortranarray(image)
        yield image.transpose(2, 0, 1).copy().transpose(1, 2, 0)
        yield rgb.astype(rgb.dtype.newbyteorder())
        yield np.frombuffer(b"x" + rgb.tobytes(), rgb.dtype, offset=1).reshape(rgb.shape)
        yield np.broadcast_to(rgb[:1, :1], rgb.shape)

    for view, expected in zip(views(base), views(stored), strict=True):
        for compression in "rle", "none":
            data = sgi_fast.encode(view, dtype=dtype, compression=compression)
            assert data == sgi_fast.encode(expected, compression=compression)


@both_depths
@pytest.mark.parametrize("compression", ["rle", "best", "none"])
@pytest.mark.kernels
def test_rows_that_become_equal_are_shared_across_bands(monkeypatch, tmp_path, dtype, compression):
    monkeypatch.setattr(sgi_writer, "BAND_BYTES", 3000)
    monkeypatch.setattr(sgi_writer, "_SCRATCH_BYTES", 1500)
    monkeypatch.setattr(threads, "LEAST_BYTES_PER_THREAD", 100)
    stored = np.tile(picture(4, 90, 3, dtype), (8, 1, 1))
    jitter = np.random.default_rng(0).uniform(-0.4, 0.4, stored.shape)
    image = (stored + jitter) / np.iinfo(dtype).max
    for view in image, np.asfortranarray(image):
        sgi_fast.imwrite(tmp_path / "x", view, dtype=dtype, compression=compression, threads=2)
        assert (tmp_path / "x").read_bytes() == sgi_fast.encode(stored, compression=compression)


@pytest.mark.parametrize("name", ["x.p", "x.a", "x.rgb.gz"])
def test_other_formats(tmp_path, name):
    image = np.tile(floats_of((10, 20, 3)), (15, 10, 1))  # more than one strip, and few colours
    sgi_fast.imwrite(tmp_path / name, image, dtype="uint8")
    same(sgi_fast.imread(tmp_path / name), exact(image, np.uint8))
    sgi_fast.imwrite(tmp_path / name, exact(image, np.uint16), dtype="uint8")
    same(sgi_fast.imread(tmp_path / name), (exact(image, np.uint16) >> 8).astype(np.uint8))


def test_indices_and_palettes_are_checked_after_the_conversion():
    indices, colors = np.array([[0, 2]], np.uint8), noise(3, 3)
    same(written(indices / 255, "uint8", format="scmi", palette=colors), colors[indices])
    with pytest.raises(sgi_fast.SgiError, match="index 255 is past"):
        sgi_fast.encode(np.ones((1, 2)), dtype="uint8", format="scmi", palette=colors)
    with pytest.raises(sgi_fast.SgiError, match="colour of 65535"):
        sgi_fast.encode(np.ones((1, 4)), dtype="uint16", colormap="colormap")


@all_floats
@pytest.mark.parametrize("name", ["x.rgb", "x.rgb.gz", "x.p", "x.a"])
@pytest.mark.kernels
def test_nan_is_an_error_and_nothing_is_written(tmp_path, real, name):
    sgi_fast.imwrite(tmp_path / name, np.zeros((2, 2, 3), np.uint8))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for compression, nan, column in ("rle", np.nan, 0), ("none", -np.nan, 99), ("best", np.nan, 7):
        options = {"compression": compression} if ".rgb" in name else {}
        image = np.zeros((4, 100, 3), real)
        image[1, column, 2] = nan
        cause = f"NaN in row 1 from the top, column {column}, channel 2"
        with pytest.raises(sgi_fast.SgiError, match=f"{name}: .*{cause}"):
            sgi_fast.imwrite(tmp_path / name, image, dtype="uint8", **options)
        with pytest.raises(sgi_fast.SgiError, match=cause):
            sgi_fast.imwrite(stream := io.BytesIO(), image, dtype="uint16", compression=compression)
        assert stream.getvalue() == b""
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("given", "options", "words"),
    [
        ("f4", {}, 'float32.*dtype="uint8" or dtype="uint16"'),
        ("f8", {"format": "scmi"}, 'float64.*dtype="uint8"\\.'),
        ("u2", {"format": "scmi"}, 'dtype="uint8" keeps the high bytes'),
        ("u1", {"format": "scmi", "dtype": "uint16"}, "Img holds only uint8"),
        *((kind, {"dtype": "uint8"}, "Convert it first") for kind in ("i2", "u4", "?", "c8", "O")),
    ],
)
def test_what_is_refused(given, options, words):
    with pytest.raises(sgi_fast.SgiError, match=words):
        sgi_fast.encode(np.zeros((2, 2), given), **options)


@pytest.mark.parametrize("dtype", ["float32", "int16", "nonsense"])
def test_the_option_is_one_of_the_two_depths(dtype):
    with pytest.raises(ValueError, match="dtype must be uint8 or uint16"):
        sgi_fast.encode(noise(2, 2), dtype=dtype)


@pytest.mark.parametrize("name", ["x.rgb", "x.p", "x.a"])
def test_no_converted_copy_of_the_image_is_made(tmp_path, name):
    def peak(image):
        tracemalloc.start()
        sgi_fast.imwrite(tmp_path / name, image, dtype="uint8")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    stored = np.zeros((400, 2500, 3), np.uint8)
    # A converted copy would take 3 MB. An Img file is built in memory, and SGI needs its band.
    needed = {"x.rgb": peak(stored), "x.p": 1_000_000, "x.a": 3_000_000}[name]
    assert peak(stored.astype(np.float32)) < needed + 1_500_000


def test_a_pillow_palette_is_written_as_its_colours_unless_indices_are_asked_for():
    image = pytest.importorskip("PIL.Image").frombytes("P", (2, 1), b"\0\1")
    image.putpalette([1, 2, 3, 4, 5, 6])
    assert sgi_fast.decode(sgi_fast.encode(image)).tolist() == [[[1, 2, 3], [4, 5, 6]]]
    assert sgi_fast.decode(sgi_fast.encode(image, colormap="screen"), raw=True).tolist() == [[0, 1]]
    image.info["transparency"] = 1
    assert sgi_fast.decode(sgi_fast.encode(image)).tolist() == [[[1, 2, 3, 255], [4, 5, 6, 0]]]


def test_scmi_finds_the_colours_of_every_row():
    image = np.repeat(np.linspace(0, 1, 256)[:, None, None], 500, axis=1) * [1, 0, 1]
    data = sgi_fast.encode(image, format="scmi", dtype="uint8")
    assert np.array_equal(sgi_fast.decode(data), np.rint(image * 255))
