"""Obsolete colour modes, levels and alpha."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from handmade import FAULTS, both_depths, both_storages, codes, noise, picture, same, scmi, sgi

import sgi_fast
from sgi_fast.options import ReadSettings

pytestmark = pytest.mark.kernels


@both_depths
@both_storages
def test_dithered(dtype, rle):
    packed = picture(150, 300, 1).astype(dtype)
    data = sgi(packed, rle, colormap=1)
    thirds = np.array([0, 36, 72, 109, 145, 182, 218, 255], np.uint8)
    blues = np.array([0, 85, 170, 255], np.uint8)
    expected = np.dstack([thirds[packed % 8], thirds[packed // 8 % 8], blues[packed // 64]])
    same(sgi_fast.decode(data), expected)
    same(sgi_fast.decode(data, raw=True), packed)
    header = sgi_fast.read_header(data)
    assert (header.shape, header.dtype) == (expected.shape, np.uint8)
    assert "dithered" in codes(data)
    written = sgi_fast.encode(packed, compression="none", colormap=header.colormap)
    assert written == sgi(packed, False, colormap=1)


@both_depths
def test_screen(dtype):
    palette = noise(4096 if dtype == np.uint16 else 256, 3)
    indices = picture(150, 300, 1, dtype) & (len(palette) - 1)
    data = sgi(indices, colormap=2)
    same(sgi_fast.decode(data, palette=palette), palette[indices])
    same(sgi_fast.decode(data, palette=palette, raw=True), indices)
    with pytest.warns(sgi_fast.SgiWarning, match="palette="):
        same(sgi_fast.decode(data, errors="strict"), indices)
    assert "screen" in codes(data)
    assert sgi_fast.encode(indices, colormap="screen")[104:108] == bytes([0, 0, 0, 2])

    with pytest.raises(sgi_fast.CorruptImageError, match="past the palette of 100"):
        sgi_fast.decode(data, palette=palette[:100], errors="strict")
    with pytest.warns(sgi_fast.SgiWarning, match=f"{(indices >= 100).sum():,} pixels"):
        image = sgi_fast.decode(data, palette=palette[:100], errors="tolerant")
    same(image, palette[indices] * (indices < 100)[:, :, None])


@both_depths
def test_missing_indices_are_black_not_colour_0(dtype):
    data = sgi(np.zeros((1, 3), dtype), colormap=2, replace={0: [2, 0, 0]})
    with pytest.warns(sgi_fast.SgiWarning, match="short"):
        image = sgi_fast.decode(data, palette=[[9, 9, 9]], mode="RGBA", errors="tolerant")
    assert image.tolist() == [[[9, 9, 9, 255], [9, 9, 9, 255], [0, 0, 0, 255]]]


def test_a_palette_does_not_touch_other_images():
    image = picture(3, 9, 1)
    same(sgi_fast.decode(sgi(image), palette=noise(256, 3)), image)


@both_depths
@both_storages
def test_palette_files(dtype, rle):
    entries = np.array([[3, 10, 20, 30], [1, 255, 0, 7]], dtype)
    data = sgi(entries, rle, colormap=3)
    expected = np.array([[0, 0, 0], [255, 0, 7], [0, 0, 0], [10, 20, 30]], np.uint8)
    same(sgi_fast.read_palette(data), expected)
    same(sgi_fast.read_palette(sgi(entries, rle)), expected)  # SGI's tools check only the width
    assert "palette-file" in codes(data)
    written = sgi_fast.encode(sgi_fast.decode(data), colormap=3, compression="none")
    assert written == sgi(entries, False, colormap=3)


def test_what_is_no_palette():
    with pytest.raises(sgi_fast.SgiError, match="256x3x1"):
        sgi_fast.read_palette(sgi(picture(3, 256, 1), colormap=3))
    with pytest.raises(sgi_fast.CorruptImageError, match="256"):
        sgi_fast.read_palette(sgi(np.array([[0, 1, 256, 3]], np.uint16), colormap=3))


def stretched(samples, low, high):
    full = np.iinfo(samples.dtype).max
    exact = (
        Fraction(min(max(v, low), high) - low, high - low) * full for v in samples.ravel().tolist()
    )
    rounded = [math.floor(value + Fraction(1, 2)) for value in exact]
    return np.array(rounded, samples.dtype).reshape(samples.shape)


@both_depths
@pytest.mark.parametrize(("low", "high"), [(0, 2), (50, 200), (7, 8)])
def test_header_levels_round_halves_up_and_spare_alpha(dtype, low, high):
    image = np.dstack([np.arange(256, dtype=dtype).reshape(4, 64)] * 2)
    expected = np.dstack([stretched(image[:, :, 0], low, high), image[:, :, 1]])
    same(sgi_fast.decode(sgi(image, pixmin=low, pixmax=high), levels="header"), expected)


@pytest.mark.parametrize(
    ("dtype", "samples", "stated", "used"),
    [
        (np.uint8, (0, 12), (0, 15), (0, 15)),
        (np.uint8, (0, 1), (0, 1), (0, 1)),
        (np.uint8, (0, 16), (0, 15), None),
        (np.uint8, (0, 34), (0, 34), None),
        (np.uint8, (3, 31), (3, 31), None),
        (np.uint8, (0, 3), (0, 255), None),
        (np.uint16, (0, 900), (0, 1023), (0, 1023)),
        (np.uint16, (0, 30000), (0, 32767), (0, 32767)),
        (np.uint16, (100, 1000), (100, 1000), (100, 1000)),
        (np.uint16, (10, 1000), (0, 65535), (0, 1000)),
        (np.uint16, (10, 1000), (0, 255), (0, 1000)),
        (np.uint16, (10, 1000), (0, 0), (0, 1000)),
        (np.uint16, (0, 0), (0, 65535), None),
        (np.uint16, (0, 65280), (0, 255), None),
        (np.uint16, (0, 56398), (0, 56398), None),
    ],
)
def test_auto_levels(dtype, samples, stated, used):
    image = np.linspace(*samples, 60).astype(dtype).reshape(6, 10)
    data = sgi(image, pixmin=stated[0], pixmax=stated[1])
    expected = stretched(image, *used) if used else image
    same(sgi_fast.decode(data, levels="auto"), expected)
    same(sgi_fast.decode(data, levels="auto", rows=slice(1)), expected[:1])
    assert ("levels-auto" in codes(data)) == bool(used)


@both_depths
@pytest.mark.parametrize("channels", [2, 4])
def test_auto_alpha(dtype, channels):
    hidden = np.full((30, 40, channels), 200, dtype)
    hidden[:, :, -1] = 0
    same(sgi_fast.decode(sgi(hidden), alpha="auto"), hidden)
    assert "alpha-blank" in codes(sgi(hidden))

    hidden[-1, -1, 0] = 1
    shown = hidden.copy()
    shown[:, :, -1] = np.iinfo(dtype).max
    same(sgi_fast.decode(sgi(hidden)), hidden)
    same(sgi_fast.decode(sgi(hidden), alpha="auto", rows=slice(2)), shown[:2])
    assert "alpha-auto" in codes(sgi(hidden))

    hidden[-1, -1, -1] = 1
    same(sgi_fast.decode(sgi(hidden), alpha="auto", rows=slice(2)), hidden[:2])


@pytest.mark.parametrize("levels", ["header", "auto"])
def test_a_signed_range_is_left_as_stored(levels):
    image = sgi_fast.imread(FAULTS / "signed-range.bw", levels=levels)
    assert image.ravel().tolist() == [0, 16384, 32767, 49152, 65535]
    small = np.array([[0, 60, 200]], np.uint8)
    for pixmin in (-128, -1):
        same(sgi_fast.decode(sgi(small, pixmin=pixmin, pixmax=127), levels=levels), small)


@pytest.mark.parametrize("place", [(0, 0, 0), (350, 400, 1), (-1, -1, 2)])
def test_a_guess_looks_at_every_band(place):
    """One sample, anywhere in an image of several bands, changes each guess."""
    shallow = np.ones((700, 800, 3), np.uint8)
    shallow[place] = 16
    corner = {"rows": slice(2), "columns": slice(2)}
    same(sgi_fast.decode(sgi(shallow, False, pixmax=15), levels="auto", **corner), shallow[:2, :2])

    dark = np.full((700, 800, 3), 100, np.uint16)
    dark[place] = 500
    result = sgi_fast.decode(sgi(dark, False), levels="auto", **corner)
    same(result, stretched(dark[:2, :2], 0, 500))

    dark[place] = 50  # below PIXMIN, so the header's range is not used
    result = sgi_fast.decode(sgi(dark, False, pixmin=90, pixmax=200), levels="auto", **corner)
    same(result, stretched(dark[:2, :2], 0, 100))

    hidden = np.zeros((700, 800, 4), np.uint8)
    hidden[place] = 1
    assert sgi_fast.decode(sgi(hidden, False), alpha="auto", **corner)[1, 1, 3] == 255
    hidden[(*place[:2], 3)] = 1
    assert sgi_fast.decode(sgi(hidden, False), alpha="auto", **corner)[1, 1, 3] == 0


@pytest.mark.parametrize(("brightest", "is_stretched"), [(8191, True), (8192, False)])
def test_the_edge_of_a_dark_image(brightest, is_stretched):
    image = np.array([[0, brightest]], np.uint16)
    assert sgi_fast.decode(sgi(image), levels="auto")[0, 1] == (65535 if is_stretched else 8192)


@pytest.mark.parametrize("threads", [1, 2])
def test_indices_past_the_palette_are_counted_in_every_band(threads):
    indices = np.zeros((800, 1000), np.uint8)
    indices[0, 0], indices[400, 5], indices[-1, -1] = 2, 77, 3
    options = {"palette": noise(2, 3), "threads": threads, "errors": "tolerant"}
    with pytest.warns(sgi_fast.SgiWarning, match="in 3 pixels, up to 77"):
        sgi_fast.decode(sgi(indices, False, colormap=2), **options)


def test_stripes_under_zero_alpha_are_a_picture_even_if_each_band_is_flat():
    hidden = np.zeros((512, 1024, 4), np.uint8)
    hidden[:256, :, 0] = 9
    assert sgi_fast.decode(sgi(hidden, False), alpha="auto", rows=slice(1))[:, :, 3].all()


def test_inspect_limits_the_indices_and_not_the_colours_that_they_would_give(monkeypatch):
    monkeypatch.setattr("sgi_fast.inspection.SETTINGS", ReadSettings(max_bytes=100))
    indices = np.full((10, 10), 2, np.uint8)
    assert codes(scmi(indices, np.zeros((2, 3), np.uint8))) == ["index-past-palette"]


@both_depths
@pytest.mark.parametrize("layout", ["hwc", "chw"])
def test_float16_is_the_nearest_to_float32_for_every_sample(dtype, layout):
    full = np.iinfo(dtype).max
    image = np.arange(full + 1, dtype=dtype).reshape(16, -1)
    halves = sgi_fast.decode(sgi(image, False), dtype="float16", layout=layout)
    same(halves.reshape(image.shape), (image.astype(np.float32) / full).astype(np.float16))


@both_depths
def test_levels_are_exact_for_every_sample(dtype):
    full = np.iinfo(dtype).max
    image = np.arange(full + 1, dtype=dtype).reshape(4, -1)
    pairs = np.sort(noise(40, 2, dtype=dtype)).tolist()
    for low, high in [(0, 1), (0, full - 1), (1, full), (full - 1, full), (0, full // 2), *pairs]:
        if low < high:
            span, above = high - low, np.clip(image.astype(np.int64), low, high) - low
            data = sgi(image, False, pixmin=low, pixmax=high)
            expected = ((2 * full * above + span) // (2 * span)).astype(dtype)
            same(sgi_fast.decode(data, levels="header"), expected)


@both_depths
@pytest.mark.parametrize("result", ["uint8", "uint16", "float16", "float32"])
def test_a_palette_into_any_number_of_channels_and_any_strides(dtype, result):
    palette = noise(200, 3)
    for width, picks in itertools.product(
        (1, 16, 37), ([1], [2, 0], [0, 1, 2], [0, 1, 2, 0], [2] * 6)
    ):
        indices = noise(3, width, dtype=dtype) % dtype(200)
        plain = sgi(palette[indices][:, ::-1, picks], False)
        options = {"palette": palette, "channels": picks, "columns": slice(None, None, -1)}
        data, expected = sgi(indices, colormap=2), sgi_fast.decode(plain, dtype=result)
        same(sgi_fast.decode(data, dtype=result, **options), expected)
        for out in (np.zeros_like(expected, order="F"), np.zeros_like(expected)[..., ::-1]):
            same(sgi_fast.decode(data, dtype=result, out=out, **options), expected)


@both_depths
@pytest.mark.parametrize("channels", [2, 3, 4, 5, 8])
def test_channels_in_reverse(dtype, channels):
    image = noise(3, 70, channels, dtype=dtype)
    assert sgi_fast.encode(image[..., ::-1], compression="none") == sgi(image[..., ::-1], False)
    same(sgi_fast.decode(sgi_fast.encode(image[..., ::-1])), image[..., ::-1])
    same(sgi_fast.decode(sgi(image), out=np.zeros_like(image)[..., ::-1]), image)


@both_depths
@pytest.mark.parametrize("options", [{"mode": "RGB"}, {"mode": "L"}, {"dtype": "float32"}], ids=str)
def test_indices_without_a_palette_are_not_passed_off_as_colours(dtype, options):
    data = sgi(indices := noise(3, 4, dtype=dtype), colormap=2)
    with pytest.raises(sgi_fast.SgiError, match=r"<bytes>: .*palette=.*raw=True"):
        sgi_fast.decode(data, **options)
    same(sgi_fast.decode(data, raw=True, **options), sgi_fast.decode(sgi(indices), **options))
