"""The native kernels step through packets in several ways, and expand equal rows only once."""

import numpy as np
import pytest
from handmade import both_depths, expanded, header, noise, rle_file, same, sgi

import sgi_fast

pytestmark = pytest.mark.kernels
# The counts of a row's packets, and the share of them that are literal.
MIXTURES = {
    "long repeats": ([1, 31, 32, 33, *[90, 127] * 6], 0.1),
    "short packets among long": ([*range(1, 9)] * 8 + [16, 17, 32, 33, 64, 65, 96, 97, 127], 0.5),
    "short repeats": ([*range(1, 5)] * 8 + [15, 16, 17], 0.02),
    "literals": ([1, 40, *[127] * 6], 1),
}


@pytest.fixture(params=["buffer", "windows"])
def read(request, tmp_path):
    def from_a_file(data, **options):
        (tmp_path / "x.sgi").write_bytes(data)
        return sgi_fast.imread(tmp_path / "x.sgi", rows=slice(None), **options)

    return sgi_fast.decode if request.param == "buffer" else from_a_file


def random_row(rng, width, mixture, dtype):
    counts, literal_share = MIXTURES[mixture]
    units = []
    while width:
        count, is_literal = min(int(rng.choice(counts)), width), rng.random() < literal_share
        samples = rng.integers(0, np.iinfo(dtype).max, count if is_literal else 1, endpoint=True)
        units += [count + 128 * is_literal, *samples.tolist()]
        width -= count
    return [*units, 0]


def file_and_image(rows, channels, dtype, order=">", length=len):
    planes = np.array([expanded(row) for row in rows], dtype)
    image = planes.reshape(channels, len(rows) // channels, -1).transpose(1, 2, 0)[::-1]
    bpc, (height, width, _) = image.itemsize, image.shape
    head = header(width, height, channels, bpc=bpc, order=order)
    data = rle_file(head, rows, bpc, order, length=length)
    return data, image[:, :, 0] if channels == 1 else image


@both_depths
@pytest.mark.parametrize("mixture", MIXTURES)
@pytest.mark.parametrize(
    ("width", "height", "channels", "order"),
    [(70, 110, 1, ">"), (333, 20, 3, "<"), (3000, 3, 4, ">")],
)
@pytest.mark.slow
def test_each_mixture_of_packets(read, dtype, mixture, width, height, channels, order):
    rng = np.random.default_rng(0)
    rows = [random_row(rng, width, mixture, dtype) for _ in range(height * channels)]
    data, image = file_and_image(rows, channels, dtype, order)
    same(read(data, errors="strict"), image)


@both_depths
@pytest.mark.parametrize(("width", "channels"), [(50, 1), (50, 4), (1200, 2), (2500, 3)])
def test_a_few_rows_that_recur_in_any_order(read, dtype, width, channels):
    rng = np.random.default_rng(0)
    few = [random_row(rng, width, "long repeats", dtype) for _ in range(3)]
    rows = [few[pick] for pick in rng.choice(3, 140 * channels, p=[0.6, 0.3, 0.1])]
    data, image = file_and_image(rows, channels, dtype)
    same(read(data, errors="strict"), image)


@both_depths
@pytest.mark.parametrize("end", [[0], []], ids=["terminated", "unterminated"])
@pytest.mark.parametrize("length", [len, lambda row: 40], ids=["true lengths", "short lengths"])
def test_neighbours_that_differ_in_one_sample(read, dtype, end, length):
    for width in (62, 63, 64, 100):
        image = np.tile(noise(width, dtype=dtype), (2 * width, 1))
        image[2 * np.arange(width), np.arange(width)] ^= 1
        rows = [[128 + width, *row, *end] for row in image[::-1].tolist()]
        head = header(width, len(rows), bpc=image.itemsize)
        same(read(rle_file(head, rows, image.itemsize, length=length), errors="strict"), image)


def test_a_row_that_takes_the_place_of_another_in_the_window(tmp_path):
    """Rows so far apart are each read on their own, so a few of them fill a window."""
    for height in range(20, 60):
        image = noise(height, 60)
        rows = [[128 + 60, *row, 0, *[0] * 130] for row in image[::-1].tolist()]
        data = rle_file(header(60, height), rows, length=lambda row: 62)
        (tmp_path / "x.sgi").write_bytes(data)
        same(sgi_fast.imread(tmp_path / "x.sgi", rows=slice(None)), image)


@pytest.mark.parametrize(("row", "state"), [([3, 7, 0], "is short"), (None, "has no data")])
def test_equal_damaged_rows_are_each_filled_and_counted(read, row, state):
    image = noise(100, 5, 3)
    data = sgi(image, replace=dict.fromkeys(range(130, 300), row))
    image[:70, :, 1] = image[:, :, 2] = [7, 7, 7, 0, 0] if row else 0
    with pytest.warns(sgi_fast.SgiWarning, match=f"row 30 of channel 1 {state}.* 169 more rows"):
        result = read(data, errors="salvage", mode="RGBA")
    same(result, np.dstack([image, np.full((100, 5), 255, np.uint8)]))
