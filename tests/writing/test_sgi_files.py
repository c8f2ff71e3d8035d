"""The bytes of the SGI files that each back end writes."""

import io
from functools import cache, partial
from itertools import product

import numpy as np
import pytest
from handmade import (
    both_depths,
    codes,
    expanded,
    noise,
    picture,
    rows_of,
    same,
    sgi,
    stored_rows,
    tables,
)
from hypothesis import given
from hypothesis import strategies as st

import sgi_fast
from sgi_fast import threads
from sgi_fast.formats import sgi_writer

WIDTHS = [1, 2, 3, 15, 16, 17, 31, 32, 33, 63, 64, 65, 126, 127, 128, 129, 253, 254, 255, 256, 385]
pytestmark = pytest.mark.kernels
packings = pytest.mark.parametrize("compression", ["rle", "best"])


@st.composite
def images(draw):
    shape = draw(st.integers(1, 7)), draw(st.integers(1, 3)), draw(st.sampled_from(WIDTHS))
    dtype = draw(st.sampled_from([np.uint8, np.uint16]))
    values = st.sampled_from([0, 1, 0xDA, 255] + [256, 0xDA01] * (dtype == np.uint16))
    counts = st.integers(1, 3) | st.sampled_from(WIDTHS)
    runs = draw(st.lists(st.tuples(values, counts), min_size=1, max_size=40))
    samples = np.repeat(np.array([v for v, _ in runs], dtype), [count for _, count in runs])
    image = np.resize(samples, shape).transpose(1, 2, 0).copy()
    return image[:, :, 0] if shape[0] == 1 else image


@given(images(), st.sampled_from(["rle", "none", "best"]), st.booleans())
def test_round_trips_keep_the_rules(image, compression, share_rows):
    options = {"compression": compression, "share_rows": share_rows}
    data = sgi_fast.encode(image, **options)
    same(sgi_fast.decode(data, errors="strict"), image)
    assert data == sgi_fast.encode(image, **options, backend="python")
    assert "rows-unordered" not in codes(data) or image.itemsize == 2
    assert all(finding.severity == "note" for finding in sgi_fast.inspect(data).findings)
    assert data[4:6] == bytes([0, image.ndim])  # DIMENSION
    assert data[12:512] == bytes(4) + (256**image.itemsize - 1).to_bytes(4) + bytes(492)
    if data[2]:
        width = image.shape[1]
        for units, row in zip(rows_of(data), stored_rows(image), strict=True):
            assert expanded(units) == row.tolist()  # and ends with its terminator
            assert units[0] != 1  # so no row starts 01 DA
            assert len(units) <= width + -(-width // 127) + 1


@both_depths
@pytest.mark.parametrize(
    ("channels", "compression"), [(1, "rle"), (2, "best"), (3, "rle"), (4, "rle"), (9, "best")]
)
def test_large_images_have_offsets_above_65535(dtype, compression, channels):
    image = picture(200 // channels, 701, channels, dtype)
    data = sgi_fast.encode(image, compression=compression)
    assert max(tables(data)[0]) > 65535 or dtype == np.uint8
    assert [expanded(units) for units in rows_of(data)] == stored_rows(image).tolist()
    same(sgi_fast.decode(data), image)


@cache
def least_units(row):
    """Exhaustive search: every packet that could come first."""
    run = next((x for x, value in enumerate(row) if value != row[0]), len(row))
    costs = [
        least_units(row[count:]) + (2 if count <= run else 1 + count)
        for count in range(1, min(len(row), 127) + 1)
    ]
    return min(costs, default=1)


def best_rows(rows, dtype):
    # Flat rows make RLE the smaller choice, so that "best" does not turn to verbatim.
    width = max(len(rows[0]), 64)
    padded = np.zeros((20 * len(rows), width), dtype)
    padded[: len(rows)] = [[*row, *[7] * (width - len(row))] for row in rows]
    stored = rows_of(sgi_fast.encode(padded, compression="best", origin="bottom"))
    return zip(padded[: len(rows)].tolist(), stored, strict=False)


@both_depths
def test_best_is_minimal_on_all_short_rows(dtype):
    for row, units in best_rows(list(product((0, 1), repeat=8)), dtype):
        assert (expanded(units), len(units)) == (row, least_units(tuple(row)))


@pytest.mark.trial
def test_best_is_minimal_around_the_longest_packet():
    rng = np.random.default_rng(1)
    rows = []
    for _ in range(25):
        row = []
        for count in rng.choice([1, 2, 2, 3, 125, 126, 127, 128, 129], 12).tolist():
            row += [200 + count % 9] * count if rng.random() < 0.5 else list(range(count))
        rows.append([*row, *range(200), *range(100)][:300])
    for row, units in best_rows(rows, np.uint8):
        assert (expanded(units), len(units)) == (row, least_units(tuple(row)))


@pytest.mark.parametrize("channels", [1, 2, 3, 4, 5])
def test_best_is_verbatim_where_that_is_smaller(channels):
    for image in noise(20, 300, channels), np.zeros((20, 30, channels), np.uint8):
        verbatim = sgi_fast.encode(image, compression="none")
        assert verbatim == sgi(image, False, dimension=2 if channels == 1 else 3)
        best = sgi_fast.encode(image, compression="best")
        assert best == verbatim + bytes(max(0, 4 - channels))  # which Blender needs
        assert "trailing-bytes" not in codes(best)


@packings
def test_equal_rows_are_stored_once_across_channels(compression):
    image = np.dstack([np.tile(picture(5, 400, 1), (4, 1))] * 3)
    assert len(set(tables(sgi_fast.encode(image, compression=compression))[0])) == 5
    apart = sgi_fast.encode(image, compression=compression, share_rows=False)
    assert len(set(tables(apart)[0])) == 60


@packings
@pytest.mark.parametrize(
    ("shape", "size"),
    [((30, 15300), 30 * 15300 // 255), ((300, 510, 3), 512 + 32 * 900)],
    ids=["ImageMagick", "Blender"],
)
def test_a_tiny_file_is_padded(compression, shape, size):
    data = sgi_fast.encode(np.zeros(shape, np.uint8), compression=compression)
    starts, lengths = tables(data)
    assert len(data) == size
    assert not any(data[starts[0] + lengths[0] :])
    assert codes(data) == ["rows-shared"]
    assert "trailing-bytes" in codes(data + b"\0")


def an_offset_falls(data, channels):
    """Blender takes each row's channels in turn. Without a fall, it reads one row of 16 bits."""
    offsets = np.array(tables(data)[0]).reshape(channels, -1).T.ravel()
    return (offsets[1:] < offsets[:-1]).any()


@pytest.mark.parametrize("share_rows", [True, False])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("picks", ["01", "00", "0123", "0000", "0012", "0112", "0110"])
def test_sixteen_bits_are_stored_so_that_an_offset_falls(picks, channels, share_rows):
    rows = noise(4, 200, dtype=np.uint16)
    image = np.dstack([rows[list(map(int, picks))]] * channels)
    data = sgi_fast.encode(image, origin="bottom", share_rows=share_rows)
    assert an_offset_falls(data, channels)
    assert [expanded(units) for units in rows_of(data)] == stored_rows(image[::-1]).tolist()
    # The stored rows follow one another from the tables to the end, so no byte is wasted.
    spans = sorted(set(zip(*tables(data), strict=True)))
    ends = [start + length for start, length in spans]
    assert [start for start, _ in spans] == [512 + 8 * len(picks) * channels, *ends[:-1]]
    assert not any(data[ends[-1] :])
    assert len(spans) <= (len(set(picks)) + 1 if share_rows else len(picks) * channels)
    both = list(sgi_fast.iter_frames(io.BytesIO(data * 2), origin="bottom"))
    same(np.stack(both).reshape(2, *image.shape), np.stack([image, image]))


def test_colour_rows_of_sixteen_bits_stay_in_table_order():
    assert codes(sgi_fast.encode(noise(5, 90, 3, dtype=np.uint16))) == ["sixteen-bit"]


@pytest.mark.parametrize(
    ("dtype", "compression", "channels", "kind"),
    [
        (np.uint8, "rle", 1, "noise"),
        (np.uint8, "rle", 3, "flat"),
        (np.uint8, "rle", 6, "repeating"),
        (np.uint8, "best", 3, "repeating"),
        (np.uint8, "best", 6, "noise"),
        (np.uint8, "none", 3, "noise"),
        (np.uint16, "rle", 1, "flat"),
        (np.uint16, "rle", 1, "noise"),
        (np.uint16, "rle", 3, "repeating"),
        (np.uint16, "rle", 6, "flat"),
        (np.uint16, "best", 1, "repeating"),
        (np.uint16, "best", 3, "noise"),
        (np.uint16, "none", 1, "repeating"),
        (np.uint16, "none", 6, "noise"),
    ],
)
@pytest.mark.slow
def test_an_image_of_many_bands(monkeypatch, tmp_path, dtype, compression, channels, kind):
    monkeypatch.setattr(sgi_writer, "BAND_BYTES", 3000)
    monkeypatch.setattr(sgi_writer, "_SCRATCH_BYTES", 1500)
    monkeypatch.setattr(threads, "LEAST_BYTES_PER_THREAD", 100)
    distinct = {"repeating": 9, "flat": 1, "noise": 400}[kind]
    rows = (noise if kind == "noise" else partial(picture, channels=1))(distinct, 90, dtype=dtype)
    picks = np.random.default_rng(0).permutation(40 * channels).reshape(40, channels) % distinct
    image = rows[picks].transpose(0, 2, 1).copy()

    data = sgi_fast.encode(image, compression=compression)
    same(np.atleast_3d(sgi_fast.decode(data, errors="strict")), image)
    if data[2]:
        assert [expanded(units) for units in rows_of(data)] == stored_rows(image).tolist()
        own_first_row = kind == "flat" and dtype == np.uint16  # which Blender needs
        # Rows are shared across bands too.
        assert len(set(tables(data)[0])) == len(np.unique(picks)) + own_first_row
        assert dtype == np.uint8 or an_offset_falls(data, channels)
    for view, options in (
        (image, {"backend": "python"}),
        (image.astype(image.dtype.newbyteorder()), {"threads": 3}),
        (np.asfortranarray(image), {"threads": 2}),
    ):
        assert sgi_fast.encode(view, compression=compression, **options) == data
        sgi_fast.imwrite(tmp_path / "x", view, compression=compression, **options)
        assert (tmp_path / "x").read_bytes() == data


@both_depths
@pytest.mark.parametrize("compression", ["rle", "none"])
def test_any_strides_and_byte_order(dtype, compression):
    base = picture(9, 140, 4, dtype)
    misaligned = np.frombuffer(b"x" + base.tobytes(), dtype, offset=1).reshape(base.shape)
    for view in (
        base[::-2, ::-1, 2::-1],
        base[:, :, :3],
        base[:, :, 1],
        base[:, 3:4],
        np.asfortranarray(base),
        base.astype(base.dtype.newbyteorder()),
        np.broadcast_to(base[:1, :1], base.shape),
        misaligned,
    ):
        plain = np.array(view, dtype, order="C")
        data = sgi_fast.encode(view, compression=compression)
        assert data == sgi_fast.encode(plain, compression=compression)
        same(sgi_fast.decode(data), plain)


def test_layout_and_origin():
    image = picture(5, 70)
    planes = image[::-1].transpose(2, 0, 1).copy()
    assert sgi_fast.encode(planes, layout="chw", origin="bottom") == sgi_fast.encode(image)


@pytest.mark.parametrize("compression", ["rle", "none"])
def test_threads_give_the_same_bytes(compression):
    image = np.tile(picture(70, 1100, 3, np.uint16) >> 14, (7, 1, 1))
    expected = sgi_fast.encode(image, compression=compression)
    assert sgi_fast.encode(image, compression=compression, threads=3) == expected
    same(sgi_fast.decode(expected, threads=3), image)


def test_header_fields():
    data = sgi_fast.encode(picture(2, 2, 2), name="né" + "x" * 76, pixmin=3, pixmax=200)
    assert data[12:20] == bytes.fromhex("00000003 000000c8")
    assert data[24:104] == b"n\xc3\xa9" + b"x" * 76 + b"\0"
    assert sgi_fast.read_header(data).channels == 2  # grey keeps its alpha
