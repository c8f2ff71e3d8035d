"""imread_batch with a crop for each image, and with a function for the files that fail."""

import gzip
import io
import threading
import warnings
import zipfile

import numpy as np
import pytest
from handmade import Trickle, both_depths, both_storages, four_files, noise, same, scmi, sgi

import sgi_fast
from sgi_fast import reading

any_workers = pytest.mark.parametrize("workers", [1, 3])
IMAGES = [noise(20 + n % 3, 30 + n % 2, 3, seed=n) for n in range(18)]
FILES = [sgi(image) for image in IMAGES]
ROWS = [slice(n % 9, n % 9 + 5) for n in range(18)]
COLUMNS = [slice(n, n + 7) for n in range(18)]
CROPS = np.stack([image[r, c] for image, r, c in zip(IMAGES, ROWS, COLUMNS, strict=True)])
ALIKE = noise(6, 4, 5, 3) | 1


@pytest.mark.kernels
@any_workers
@both_depths
@both_storages
@pytest.mark.parametrize("origin", ["top", "bottom"])
def test_any_slices_give_what_numpy_gives(workers, dtype, rle, origin):
    rows = [slice(4), slice(-4, None), slice(9, 1, -2), slice(None, 12, 3), slice(-1, -5, -1)] * 3
    columns = [slice(3, 9), slice(5, None, -1), slice(-6, 10**30)] * 5
    images = [noise(13 + n % 2, 11, 4, dtype=dtype, seed=n) for n in range(15)]
    files = [sgi(image, rle) for image in images]
    upright = [image[:: 1 if origin == "top" else -1] for image in images]
    batch = sgi_fast.imread_batch(files, rows=rows, columns=columns, origin=origin, workers=workers)
    same(batch, np.stack([each[r, c] for each, r, c in zip(upright, rows, columns, strict=True)]))


@pytest.mark.parametrize(
    "options",
    [
        {"layout": "chw", "dtype": "float32"},
        {"mode": "L"},
        {"channels": [2, 0], "levels": "header"},
        {"mode": "RGBA", "alpha": "auto", "levels": "auto", "threads": 2},
    ],
    ids=str,
)
def test_crops_go_with_every_other_option(options):
    expected = [sgi_fast.decode(sgi(crop), **options) for crop in CROPS]
    same(sgi_fast.imread_batch(FILES, rows=ROWS, columns=COLUMNS, **options), np.stack(expected))


def test_a_list_may_go_with_one_slice_or_none():
    files, each = [sgi(image) for image in ALIKE], [slice(n % 3, n % 3 + 2) for n in range(6)]
    by_rows = np.stack([image[part] for image, part in zip(ALIKE, each, strict=True)])
    by_columns = np.stack([image[:, part] for image, part in zip(ALIKE, each, strict=True)])
    same(sgi_fast.imread_batch(files, rows=each), by_rows)
    same(
        sgi_fast.imread_batch(files, rows=each, columns=slice(None, None, -1)), by_rows[:, :, ::-1]
    )
    same(sgi_fast.imread_batch(files, rows=each), by_rows)
    same(sgi_fast.imread_batch(files, columns=tuple(each)), by_columns)
    same(sgi_fast.imread_batch(files, rows=[None] * 6), ALIKE)


@any_workers
@pytest.mark.parametrize("given", [list, iter])
def test_crops_of_every_kind_of_source(tmp_path, workers, given):
    (tmp_path / "small").write_bytes(FILES[0])
    (tmp_path / "large").write_bytes(FILES[1] + bytes(1 << 20))
    (tmp_path / "open").write_bytes(FILES[2] + bytes(1 << 20))
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("a.rgb", FILES[3])
        archive.writestr("b.rgb", FILES[4], zipfile.ZIP_DEFLATED)
    with open(tmp_path / "open", "rb") as file:
        sources = [
            tmp_path / "small",
            tmp_path / "large",
            file,
            *sgi_fast.find(tmp_path / "all.zip"),
        ]
        sources += [io.BytesIO(FILES[5]), Trickle(FILES[6]), gzip.compress(FILES[7])]
        sources += [four_files(tmp_path / "four", IMAGES[8]), *FILES[9:]]
        batch = sgi_fast.imread_batch(given(sources), rows=ROWS, columns=COLUMNS, workers=workers)
    same(batch, CROPS)


def test_indices_are_cropped_before_they_get_their_colours():
    palette, planes = noise(256, 3), [image[:, :, 0] for image in IMAGES]
    files = [sgi(plane, colormap=2) for plane in planes[:9]]
    files += [scmi(plane, palette) for plane in planes[9:]]
    batch = sgi_fast.imread_batch(files, rows=ROWS, columns=COLUMNS, palette=palette)
    same(batch, palette[CROPS[..., 0]])


def test_plain_files_need_no_python_once_their_headers_are_known(monkeypatch):
    out = np.empty_like(CROPS)
    sgi_fast.imread_batch(FILES, rows=ROWS[::-1], columns=COLUMNS[::-1], out=out)
    monkeypatch.setattr(reading, "parse", None)
    same(sgi_fast.imread_batch(FILES, rows=ROWS, columns=COLUMNS, out=out), CROPS)


def test_a_crop_from_one_batch_does_not_shape_another():
    sgi_fast.imread_batch(FILES, rows=ROWS, columns=COLUMNS)
    with pytest.raises(sgi_fast.SgiError, match="source 0"):
        sgi_fast.imread_batch(FILES, rows=ROWS, out=np.empty_like(CROPS))
    same(sgi_fast.decode(FILES[0]), IMAGES[0])


@any_workers
@pytest.mark.parametrize("given", [list, iter])
def test_a_wrong_list_or_crop_is_an_error_that_says_which(workers, given):
    def read(rows=ROWS, columns=COLUMNS):
        sources = given([io.BytesIO(data) if n % 2 else data for n, data in enumerate(FILES)])
        return sgi_fast.imread_batch(sources, rows=rows, columns=columns, workers=workers)

    with pytest.raises(sgi_fast.SgiError, match="rows lists 17 slices, but there are 18 sources"):
        read(rows=ROWS[1:])
    with pytest.raises(sgi_fast.SgiError, match="columns lists 36 slices"):
        read(columns=COLUMNS * 2)
    with pytest.raises(TypeError, match=r"rows\[17\] must be a slice"):
        read(rows=[*ROWS[1:], 4])
    with pytest.raises(sgi_fast.SgiError, match=r"\(5, 3, 3\).*the crop of source 12, "):
        read(columns=[*COLUMNS[:12], slice(27, 34), *COLUMNS[13:]])


def bad_files(tmp_path):
    return {
        "absent": tmp_path / "absent",
        "junk": b"junk",
        "cut": sgi(ALIKE[0])[:-9],
        "short row": sgi(ALIKE[0], replace={11: [0]}),
        "cut, with other sizes": sgi(IMAGES[0])[:-9],
        "stream": io.BytesIO(sgi(ALIKE[0], replace={11: [0]})),
        "no source": 7,
    }


@any_workers
@pytest.mark.parametrize("given", [list, iter])
@pytest.mark.parametrize("has_out", [False, True])
@pytest.mark.parametrize("bad", [[0], [0, 1, 5], [3]], ids=str)
def test_a_file_that_fails_is_reported_and_is_all_zeros(tmp_path, workers, given, has_out, bad):
    expected, calls = ALIKE.copy(), []
    expected[bad] = 0

    def report(index, error):
        calls.append((index, type(error), threading.current_thread()))

    for kind, source in bad_files(tmp_path).items():
        with pytest.raises((sgi_fast.SgiError, OSError, TypeError)) as alone:
            sgi_fast.imread(source)
        sources = [source if n in bad else sgi(image) for n, image in enumerate(ALIKE)]
        if kind == "stream":
            sources = [io.BytesIO(each.getvalue()) if each is source else each for each in sources]
        out = np.full_like(ALIKE, 9) if has_out else None
        calls.clear()
        batch = sgi_fast.imread_batch(given(sources), out=out, on_error=report, workers=workers)
        same(batch, expected)
        assert [call[::2] for call in calls] == [(n, threading.current_thread()) for n in bad]
        misfit = "other sizes" in kind and sgi_fast.SgiError
        assert {call[1] for call in calls} <= {alone.type, misfit}


def test_an_image_of_another_size_or_a_warning_that_is_an_error_fails_too():
    sources, failed = [sgi(ALIKE[0]), FILES[0], sgi(ALIKE[0], replace={0: [0]})], {}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        batch = sgi_fast.imread_batch(sources, on_error=failed.__setitem__, errors="tolerant")
    assert [type(failed[n]) for n in sorted(failed)] == [sgi_fast.SgiError, sgi_fast.SgiWarning]
    same(batch, ALIKE[:3] * np.uint8([1, 0, 0])[:, None, None, None])


def test_a_batch_of_only_bad_files_has_no_shape():
    failed = {}
    with pytest.raises(sgi_fast.SgiError, match="no shape"):
        sgi_fast.imread_batch([b"", b"junk"], on_error=failed.__setitem__)
    assert list(failed) == [0, 1]


def test_the_function_may_end_the_batch():
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        sgi_fast.imread_batch([FILES[0], b""] * 999, on_error=lambda *_: 1 / 0, workers=3)
    assert threading.active_count() <= before
    with pytest.raises(ValueError, match="on_error"):
        sgi_fast.imread_batch(FILES, on_error="yield")


@pytest.mark.kernels
def test_a_new_batch_is_aligned():
    kept = [sgi_fast.imread_batch(FILES[:1] * count) for count in (*range(1, 9), 300)]
    assert {batch.ctypes.data % 64 for batch in kept} == {0}
    assert all(batch.flags.c_contiguous and batch.flags.writeable for batch in kept)
