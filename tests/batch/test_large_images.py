"""Images whose files are too large to be read whole."""

import tracemalloc

import numpy as np
import pytest
from handmade import sgi, shared_rows

import sgi_fast
from sgi_fast import kernels
from sgi_fast.kernels.jobs import Descriptor, Geometry, Selection

IMAGE = np.random.default_rng(0).integers(0, 256, (901, 1600, 3), np.uint8)
FILE = sgi(IMAGE, rle=False)


@pytest.mark.parametrize("workers", [2, 7])
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, IMAGE),
        ({"layout": "chw", "origin": "bottom"}, IMAGE[::-1].transpose(2, 0, 1)),
        ({"rows": slice(7, 8), "dtype": "uint16"}, IMAGE[7:8].astype(np.uint16) * 257),
        ({"rows": slice(3, None, 2), "dtype": "float32"}, IMAGE[3::2] / np.float32(255)),
    ],
)
def test_every_row_is_filled(tmp_path, workers, options, expected):
    (path := tmp_path / "large.rgb").write_bytes(FILE)
    results = list(sgi_fast.iter_images([path, FILE] * 3, workers=workers, **options))
    assert [np.array_equal(result.image, expected) for result in results] == [True] * 6


@pytest.mark.parametrize("missing", [1, 800_000])
def test_damage_in_any_part_is_reported_as_by_imread(missing):
    with pytest.raises(sgi_fast.CorruptImageError) as alone:
        sgi_fast.imread(FILE[:-missing])
    [result] = sgi_fast.iter_images([FILE[:-missing]], workers=2, on_error="yield")
    assert str(result.error) == str(alone.value)


def test_a_read_error_is_raised_and_is_not_taken_for_truncation(tmp_path):
    (path := tmp_path / "large.rgb").write_bytes(FILE)
    selection = Selection(range(901), range(1600), (0, 1, 2), bytes(3))
    with open(path, "ab") as unreadable:
        data = Descriptor(unreadable.fileno(), 0, len(FILE), None)
        job = data, b"", 512, Geometry(1600, 901, 3), selection, np.empty_like(IMAGE)
        with pytest.raises(OSError, match=r"Errno (9|13)\]"):
            kernels.load(None).expand(job)


def test_small_files_of_large_images_are_not_decoded_all_at_once():
    file = shared_rows(1000, 1000, 1)
    tracemalloc.start()
    try:
        results = sgi_fast.iter_images([file] * 32, workers=1)
        assert next(results).image.shape == (1000, 1000)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 << 20
