"""Files with a known header are read by the kernel alone, and give what Python's stages give."""

import gzip
import io
import os
import tarfile
import warnings
import zipfile
from functools import cache

import numpy as np
import pytest
from children import without_recipes
from handmade import both_depths, both_storages, four_files, noise, picture, same, sgi

import sgi_fast
from sgi_fast import reading

IMAGES = [picture(7, 40, seed=n) for n in range(12)]
PLAIN_OPTIONS = [
    {},
    {"mode": "L"},
    {"mode": "RGBA", "dtype": "float32"},
    {"layout": "chw", "origin": "bottom", "dtype": "float16"},
    {"rows": slice(5, 0, -2), "columns": slice(3, None, 4)},
    {"channels": [2, 0], "errors": "strict"},
    {"levels": "header", "alpha": "auto", "threads": None},
]


@pytest.fixture
def parsed(monkeypatch):
    """Lists the files that reach Python's stages."""
    names, parse = [], reading.parse

    def listing(opened, settings, header_only=False):
        names.extend([] if header_only else [opened.name])
        return parse(opened, settings, header_only)

    monkeypatch.setattr(reading, "parse", listing)
    return names


def sources_of(kind, files, folder):
    if kind == "bytes":
        return files
    paths = [folder / f"{number}.rgb" for number in range(len(files))]
    for path, data in zip(paths, files, strict=True):
        path.write_bytes(data)
    if kind == "path":
        return paths
    with (tarfile.TarFile if kind == "tar" else zipfile.ZipFile)(folder / "all", "w") as archive:
        for path in paths:
            (archive.add if kind == "tar" else archive.write)(path, path.name)
    return sgi_fast.find(folder / "all")


def outcome(source, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            image = sgi_fast.imread(source, **options)
        except sgi_fast.SgiError as error:
            return type(error), str(error).partition(": ")[2]
    words = [str(each.message).partition(": ")[2] for each in caught]
    return image.shape, image.dtype, image.tobytes(), words


@pytest.mark.parametrize("options", PLAIN_OPTIONS, ids=str)
@pytest.mark.parametrize("kind", ["path", "bytes", "tar", "zip"])
def test_only_the_first_file_with_a_header_reaches_python(tmp_path, parsed, kind, options):
    files = [sgi(image >> 1, pixmax=127, name=b"%d" % n) for n, image in enumerate(IMAGES)]
    with without_recipes():
        expected = np.stack([sgi_fast.imread(data, **options) for data in files])
    sources = sources_of(kind, files, tmp_path)
    parsed.clear()
    same(np.stack([sgi_fast.imread(source, **options) for source in sources]), expected)
    assert len(parsed) == 1
    list(sgi_fast.iter_images(sources, workers=3, **options))  # A batch learns its own crop.
    parsed.clear()
    for workers in (1, 3):
        results = sgi_fast.iter_images(sources, workers=workers, **options)
        same(np.stack([result.image for result in results]), expected)
        images = sgi_fast.map_images(lambda each: each.image, sources, workers=workers, **options)
        same(np.stack(list(images)), expected)
        same(sgi_fast.imread_batch(sources, workers=workers, **options), expected)
    out = np.zeros_like(expected[0], order="F")
    assert sgi_fast.imread(sources[3], out=out, **options) is out
    same(out, expected[3])
    assert parsed == []


@pytest.mark.parametrize("options", [{}, *PLAIN_OPTIONS[1:4]], ids=str)
@pytest.mark.parametrize("kind", ["path", "bytes", "zip"])
@pytest.mark.parametrize("shape", [(37, 150), (37, 150, 3)])
def test_any_smaller_crop_follows_the_recipe_of_a_larger(tmp_path, parsed, shape, kind, options):
    [source] = sources_of(kind, [sgi(noise(*shape))], tmp_path)
    whole, rng = sgi_fast.imread(source, **options), np.random.default_rng(0)
    sgi_fast.imread(source, rows=slice(None), **options)
    sgi_fast.imread(source, rows=slice(None), columns=slice(None), **options)
    parsed.clear()
    for _ in range(60):
        ends = [sorted(rng.choice(side + 1, 2, replace=False).tolist()) for side in shape[:2]]
        rows, columns = (slice(*each, int(rng.integers(1, 4))) for each in ends)
        columns = rng.choice([columns, None, slice(None, None, -2)])
        index = (slice(None),) * ("layout" in options) + (rows, columns or slice(None))
        same(sgi_fast.imread(source, rows=rows, columns=columns, **options), whole[index].copy())
        out = np.zeros_like(whole[index])
        sgi_fast.imread(source, rows=rows, columns=columns, out=out, **options)
        same(out, whole[index].copy())
    assert parsed == []


def test_the_recipe_of_a_small_crop_lets_no_larger_one_past_the_limit():
    data = sgi(image := noise(40, 50))
    for rows, columns in [(9, 20), (20, 9), (9, 9)]:
        crop = sgi_fast.decode(data, rows=slice(rows), columns=slice(columns), max_bytes=200)
        same(crop, image[:rows, :columns].copy())
    assert sgi_fast.decode(data, rows=slice(0), columns=slice(9), max_bytes=200).shape == (0, 9)
    with pytest.raises(sgi_fast.LimitError):
        sgi_fast.decode(data, rows=slice(20), columns=slice(20), max_bytes=200)
    out = np.empty((9, 9), np.uint8)
    with pytest.raises(sgi_fast.SgiError, match="array to fill has shape"):
        sgi_fast.decode(data, rows=slice(8), columns=slice(9), max_bytes=200, out=out)


@cache
def large_files(dtype, rle):
    images = noise(2, 120, 3000 // np.dtype(dtype).itemsize, 3, dtype=dtype)
    return images, [sgi(image, rle, shuffle=True) for image in images]


@both_depths
@both_storages
@pytest.mark.parametrize("kind", ["path", "tar", "zip"])
def test_large_files_are_read_natively_too(tmp_path, parsed, kind, dtype, rle):
    images, files = large_files(dtype, rle)
    sources = sources_of(kind, files, tmp_path)
    sgi_fast.imread(sources[0], rows=slice(50, 60))
    parsed.clear()
    for source, image in zip(sources, images, strict=True):
        same(sgi_fast.imread(source), image)
        same(sgi_fast.imread(source, rows=slice(50, 60)), image[50:60])
    assert len(parsed) == 1


@pytest.mark.parametrize("errors", ["strict", "tolerant", "salvage"])
@pytest.mark.parametrize("kind", ["path", "bytes", "tar"])
@pytest.mark.parametrize("padding", [0, 1 << 20], ids=["read whole", "in windows"])
def test_damage_under_a_known_header_is_reported_as_ever(tmp_path, kind, errors, padding):
    good, rng = sgi(IMAGES[0]), np.random.default_rng(0)
    files = [good, *(good[:size] for size in (511, 512, 600, 700, len(good) - 2))]
    for _ in range(12):
        data = bytearray(good)
        data[rng.integers(512, len(good))] = rng.choice([0, 127, 255])
        files.append(bytes(data) + bytes(padding))
    with without_recipes():
        expected = [outcome(data, errors=errors) for data in files]
    assert [outcome(io.BytesIO(data), errors=errors) for data in files] == expected
    assert len({each[-1] == [] for each in expected}) == 2  # Some are damaged, and some are not.
    sources = sources_of(kind, files, tmp_path)
    assert [outcome(source, errors=errors) for source in sources] == expected


@pytest.mark.parametrize("place", [600, 700_000, -1])
def test_a_large_zip_member_with_a_known_header_still_needs_its_checksum(tmp_path, place):
    data = sgi(image := noise(700, 2000), False) + b"tail"
    good, bad = sources_of("zip", [data, data], tmp_path)
    archive = bytearray((tmp_path / "all").read_bytes())
    archive[archive.rindex(data) + place % len(data)] ^= 1
    (tmp_path / "all").write_bytes(archive)
    for _ in range(2):
        same(sgi_fast.imread(good), image)
    with pytest.raises(sgi_fast.CorruptImageError, match="checksum"):
        sgi_fast.imread(bad)


def test_what_the_header_does_not_settle_is_decided_for_each_file():
    def both(first, second, **options):
        return [sgi_fast.decode(data, **options) for data in (first, first, second)][1:]

    grey = IMAGES[0][:, :, 0]
    as_rgb = sgi(IMAGES[0], False, dimension=2)
    three, one = both(as_rgb, as_rgb[: 512 + grey.size])
    same(three, IMAGES[0])
    same(one, grey)

    rgba = picture(7, 40, 4) | 1
    clear = rgba * np.uint8([1, 1, 1, 0])
    assert both(sgi(rgba), sgi(clear), alpha="auto")[1][:, :, 3].min() == 255

    deep = picture(7, 40, 1, np.uint16)
    assert both(sgi(deep | 40000), sgi(deep >> 6), levels="auto")[1].max() == 65535
    assert both(sgi(grey), sgi(grey & 15, pixmax=15), levels="header")[1].max() == 255
    assert both(sgi(grey), sgi(grey, colormap=1))[1].shape == (7, 40, 3)


def test_a_file_may_have_a_known_header_and_yet_be_a_plane_or_compressed(tmp_path):
    data = sgi(noise(4, 128), False)
    sgi_fast.decode(data)
    image = np.frombuffer(data * 3, np.uint8).reshape(3, 8, 128).transpose(1, 2, 0)
    four_files(tmp_path / "x", image)
    same(sgi_fast.imread(tmp_path / "x.r"), image)
    (tmp_path / "packed").write_bytes(gzip.compress(data))
    same(sgi_fast.imread_batch([tmp_path / "packed"] * 3, workers=2)[2], noise(4, 128))


@pytest.mark.parametrize(
    "out",
    [
        np.zeros((7, 40, 3), "i1"),
        np.zeros((7, 40, 3), "u2"),
        np.zeros((7, 41, 3), "u1"),
        np.zeros((7, 40), "u1"),
        np.zeros((7, 40, 3, 1), "u1"),
        np.broadcast_to(np.uint8(0), (7, 40, 3)),
    ],
    ids=lambda out: f"{out.shape} {out.dtype}",
)
def test_an_array_of_another_form_is_refused_though_the_header_is_known(out):
    sgi_fast.decode(data := sgi(IMAGES[0]))
    with pytest.raises(sgi_fast.SgiError, match="array to fill"):
        sgi_fast.decode(data, out=out)
    with pytest.raises(sgi_fast.SgiError, match="array to fill"):
        sgi_fast.imread_batch([data], out=out[None], dtype="uint8")
    assert not out.any()


def test_the_advice_for_an_array_of_another_dtype_works():
    data, out = sgi(IMAGES[0]), np.zeros(IMAGES[0].shape, np.uint16)
    with pytest.raises(sgi_fast.SgiError, match='dtype="uint16" converts it'):
        sgi_fast.decode(data, out=out)
    same(sgi_fast.decode(data, out=out, dtype="uint16"), IMAGES[0].astype(np.uint16) * 257)


def test_a_float_result_is_not_put_into_integers_of_its_size():
    sgi_fast.decode(data := sgi(IMAGES[0]), dtype="float16")
    for dtype in ("u2", ">f2" if np.little_endian else "<f2"):
        with pytest.raises(sgi_fast.SgiError, match="array to fill"):
            sgi_fast.decode(data, dtype="float16", out=np.zeros((7, 40, 3), dtype))


def test_the_metadata_of_a_callers_array_does_not_reach_later_results():
    out = np.zeros((7, 40, 3), np.dtype("u1", metadata={"whose": "theirs"}))
    sgi_fast.decode(data := sgi(IMAGES[0]), out=out)
    assert sgi_fast.decode(data).dtype.metadata is None


def test_more_distinct_headers_than_are_kept(parsed):
    files = [sgi(np.full((1, width), 7, np.uint8), False) for width in range(1, 2200)]
    assert [sgi_fast.decode(data).size for data in files] == list(range(1, 2200))
    parsed.clear()
    assert sgi_fast.decode(files[-1]).size == 2199
    assert parsed == []


@pytest.mark.parametrize("name", ["żółw 翼 🐢.rgb", ("long " * 19 + "x/") * 4 + "x.rgb"])
def test_unusual_paths_are_read_natively(tmp_path, parsed, name):
    path = tmp_path / name
    # Without this prefix, Windows itself may refuse a path of over 260 characters.
    full = type(path)(f"\\\\?\\{path}") if os.name == "nt" else path
    full.parent.mkdir(parents=True, exist_ok=True)
    full.write_bytes(data := sgi(IMAGES[0]))
    sgi_fast.decode(data)
    parsed.clear()
    same(sgi_fast.imread(path), IMAGES[0])
    assert parsed == []
    with pytest.raises(ValueError, match="null"):
        sgi_fast.imread(f"{path}\0.gif")
