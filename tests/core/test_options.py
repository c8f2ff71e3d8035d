import io
import tracemalloc

import numpy as np
import pytest
from handmade import both_depths, both_storages, noise, picture, same, scmi, sgi, shared_rows
from hypothesis import given, settings
from hypothesis import strategies as st

import sgi_fast
from sgi_fast.options import READ_CHECKS, ReadSettings, WriteSettings

pytestmark = pytest.mark.kernels


def in_numpy(image, rows, channels, mode, dtype, layout, origin, columns=None):
    """The options, as operations on the whole array."""
    image = np.atleast_3d(image)[:: 1 if origin == "top" else -1][rows or slice(None)]
    image = image[:, columns or slice(None), channels or slice(None)]
    full = np.iinfo(image.dtype).max
    if mode:
        count = 1 if image.shape[2] < 3 else 3
        color, alpha = image[:, :, :count], image[:, :, count : count + 1]
        if mode.startswith("RGB"):
            color = np.repeat(color, 3 // count, axis=2)
        elif count == 3:  # BT.601, in the fixed point that Pillow uses too
            color = ((color @ np.array([[19595], [38470], [7471]]) + 32768) >> 16).astype(
                image.dtype
            )
        alpha = alpha if alpha.shape[2] else np.full_like(color[:, :, :1], full)
        image = np.dstack([color, alpha]) if mode.endswith("A") else color
    if dtype == np.float32:
        image = image.astype(np.float32) / full
    elif dtype and dtype != image.dtype:
        image = (image >> 8).astype(dtype) if dtype == np.uint8 else image.astype(dtype) * 257
    if layout == "chw":
        return image.transpose(2, 0, 1)
    return image[:, :, 0] if image.shape[2] == 1 else image


@pytest.mark.trial
@settings(max_examples=300)
@given(st.data())
def test_any_combination_equals_the_operation_on_the_whole(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    size = pick(1, 2, 13), pick(1, 15, 16, 33, 150)
    image, extra = picture(*size, pick(1, 2, 3, 4, 6), pick(np.uint8, np.uint16)), {}
    kind = pick("rle", "verbatim", "scmi", "levels", "alpha")
    file = sgi(image, kind == "rle", order=pick(">", "<"))
    if kind == "scmi":
        indices, palette = picture(*size, 1), noise(256, 3)
        file, image = scmi(indices, palette), palette[indices]
    elif kind == "levels":
        image = picture(*size, 2) & 15
        file, extra = sgi(image, pixmax=15), {"levels": pick("auto", "header")}
        image[:, :, 0] *= 17
    elif kind == "alpha" and size[1] > 1:
        image = noise(*size, 4) * np.array([1, 1, 1, 0], np.uint8)
        file, extra = sgi(image), {"alpha": "auto"}
        image[:, :, 3] = 255

    count = np.atleast_3d(image).shape[2]
    options = {
        "rows": data.draw(st.none() | st.slices(size[0] + 2)),
        "columns": data.draw(st.none() | st.slices(size[1] + 2)),
        "channels": data.draw(
            st.none() | st.lists(st.integers(-count, count - 1), min_size=1, max_size=6)
        ),
        "mode": pick(None, "L", "LA", "RGB", "RGBA"),
        "dtype": pick(None, np.uint8, np.uint16, np.float32),
        "layout": pick("hwc", "chw"),
        "origin": pick("top", "bottom"),
    }
    source = pick(bytes, io.BytesIO)(file)
    result = sgi_fast.imread(source, **options, **extra, threads=pick(1, 2, None))
    same(result, in_numpy(image, **options))
    assert result.flags.c_contiguous
    assert result.flags.writeable


@both_storages
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("mode", [None, "L", "LA", "RGB", "RGBA"])
def test_every_mode_of_an_ordinary_file(rle, channels, mode):
    image = picture(3, 40, channels)
    for layout in ("hwc", "chw"):
        expected = in_numpy(image, None, None, mode, None, layout, "top")
        same(sgi_fast.decode(sgi(image, rle), mode=mode, layout=layout), expected)
        [batched] = sgi_fast.imread_batch([sgi(image, rle)], mode=mode, layout=layout)
        same(batched, expected)
        with pytest.raises(sgi_fast.LimitError):
            sgi_fast.decode(sgi(image, rle), mode=mode, max_bytes=expected.nbytes - 1)


@pytest.mark.trial
@pytest.mark.parametrize("storage", ["rle", "shuffled", "verbatim"])
def test_a_large_file_in_bands_and_threads(tmp_path, storage):
    image = np.tile(picture(23, 1500, 3, np.uint16), (16, 1, 1))
    image[::7] = 0
    data = sgi(image, storage != "verbatim", shuffle=storage == "shuffled")
    (tmp_path / "x.rgb").write_bytes(data + bytes(2 << 20))
    plain = {"rows": None, "channels": None, "mode": None, "dtype": None, "layout": "hwc"}
    for options in (
        {"origin": "top"},
        {"origin": "bottom", "rows": slice(5, -9), "columns": slice(33, -70)},
        {"origin": "top", "columns": slice(None, 9, -7), "mode": "L"},
        {"origin": "top", "rows": slice(None, None, -3), "mode": "RGBA", "dtype": np.float32},
        {"origin": "top", "channels": [2, 0, 1], "mode": "LA", "layout": "chw"},
    ):
        for threads in (1, 3):
            result = sgi_fast.imread(tmp_path / "x.rgb", **options, threads=threads)
            same(result, in_numpy(image, **plain | options))


def test_luma_is_bt601():
    primaries = np.array([[[255, 0, 0], [0, 255, 0], [0, 0, 255], [255, 255, 255]]], np.uint8)
    assert sgi_fast.decode(sgi(primaries), mode="L").tolist() == [[76, 150, 29, 255]]
    deep = sgi(primaries.astype(np.uint16) * 257)
    assert sgi_fast.decode(deep, mode="L").tolist() == [[19595, 38469, 7471, 65535]]


@pytest.mark.slow
def test_luma_of_every_8_bit_colour():
    green, blue = np.mgrid[:256, :256]
    for red in range(256):
        colors = np.dstack((np.full_like(green, red), green, blue)).astype(np.uint8)
        expected = (19595 * red + 38470 * green + 7471 * blue + 32768) >> 16
        data = sgi_fast.encode(colors, compression="none")
        same(sgi_fast.decode(data, mode="L"), expected.astype(np.uint8))


def test_huge_steps():
    image, step = picture(4, 9), slice(1, None, 10**30)
    same(sgi_fast.decode(sgi(image, False), rows=step, columns=step), image[1:2, 1:2])


@both_depths
@both_storages
def test_columns(dtype, rle):
    image = picture(5, 150, 4, dtype)
    for columns in np.s_[3:, :70, 140:500, ::2, ::-1, 100:7:-9, 64:65, 5:5, -1:]:
        same(sgi_fast.decode(sgi(image, rle), columns=columns), image[:, columns])


def test_a_crop_takes_no_full_width_memory(tmp_path):
    image = np.tile(noise(50, 8000, 3), (8, 1, 1))
    sgi_fast.imwrite(tmp_path / "x.rgb", image, share_rows=False)
    tracemalloc.start()
    crop = sgi_fast.imread(tmp_path / "x.rgb", rows=slice(20, 380), columns=slice(900, 940))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    same(crop, image[20:380, 900:940])
    assert peak < 1 << 20  # the full rows are 8 MiB


@both_depths
@both_storages
@pytest.mark.parametrize("result", [np.uint8, np.uint16, np.float32])
def test_out_of_any_strides(dtype, rle, result):
    image = picture(6, 70, 3, dtype)
    expected = in_numpy(image, None, None, None, result, "hwc", "top")
    misaligned = np.zeros(expected.nbytes + 1, np.uint8)[1:].view(result).reshape(image.shape)
    assert sgi_fast.decode(sgi(image, rle), dtype=result, out=misaligned) is misaligned
    same(misaligned, expected)
    for place in (np.s_[1, :6, :70, :3], np.s_[0, ::-2, ::2, 3:0:-1]):
        for order in "CF":
            canvas, wanted = np.ones((2, 2, 12, 140, 4), result)
            canvas = np.array(canvas, order=order)
            wanted[place] = expected
            sgi_fast.decode(sgi(image, rle), dtype=result, out=canvas[place])
            same(canvas, wanted)


def test_an_out_that_cannot_be_filled():
    data = sgi(picture(2, 5))
    for out, cause in (
        (np.zeros((2, 5, 4), np.uint8), r"\(2, 5, 3\).*\(2, 5, 4\)"),
        (np.zeros((2, 5, 3), np.uint16), "uint8.*uint16"),
        (np.frombuffer(bytes(30), np.uint8).reshape(2, 5, 3), "read-only"),
    ):
        with pytest.raises(sgi_fast.SgiError, match=cause):
            sgi_fast.decode(data, out=out)
        assert not out.any()


@both_storages
def test_an_out_that_overlaps_the_input(rle):
    image = noise(40, 100, 3)
    memory = np.frombuffer(sgi(image, rle), np.uint8).copy()
    same(sgi_fast.decode(memory, out=memory[: image.size].reshape(image.shape)), image)


def test_max_bytes_counts_the_result():
    data = sgi(picture(4, 5))
    for options, size in ({}, 60), ({"dtype": "float32"}, 240), ({"rows": slice(1)}, 15):
        assert sgi_fast.decode(data, max_bytes=size, **options).nbytes == size
        with pytest.raises(sgi_fast.LimitError, match=f"{size} bytes.*max_bytes={size - 1}"):
            sgi_fast.decode(data, max_bytes=size - 1, **options)


@pytest.mark.parametrize(
    ("options", "channels"),
    [({"levels": "auto", "rows": slice(1)}, 1), ({"alpha": "auto", "rows": slice(1)}, 2), ({}, 1)],
    ids=["levels", "alpha", "columns"],
)
def test_max_bytes_bounds_the_samples_that_are_dropped(options, channels):
    """A read may expand 8 times max_bytes, and 1 MiB more. Here that is 1000 by 1100 samples."""
    data, least = shared_rows(1000, 1100, channels, pixmax=15), (1_100_000 - 2**20) // 8
    assert sgi_fast.decode(data, columns=slice(1), max_bytes=least, **options).all()
    with pytest.raises(sgi_fast.LimitError, match=f"1,100,000 bytes.*max_bytes={least - 1}"):
        sgi_fast.decode(data, columns=slice(1), max_bytes=least - 1, **options)


def test_dropped_samples_count_by_their_bytes():
    data, least = sgi(np.zeros((550, 1000), np.uint16), False), (1_100_000 - 2**20) // 8
    assert sgi_fast.decode(data, columns=slice(1), max_bytes=least).shape == (550, 1)
    with pytest.raises(sgi_fast.LimitError, match="1,100,000 bytes"):
        sgi_fast.decode(data, columns=slice(1), max_bytes=least - 1)


def test_damage_that_is_known_beforehand_leaves_out_untouched():
    out = np.ones((9, 40, 3), np.uint8)
    with pytest.raises(sgi_fast.CorruptImageError, match="tables"):
        sgi_fast.decode(sgi(picture(9, 40))[:600], out=out)
    assert (out == 1).all()


@pytest.mark.parametrize("threads", [1, 3])
def test_faults_are_counted_across_windows_and_threads(tmp_path, threads):
    image = np.zeros((800, 1400, 3), np.uint8)
    rows = {400: [0], 800 + 3: [0], 1600 + 790: [0], 1600 + 799: None}
    (tmp_path / "x").write_bytes(sgi(image, replace=rows) + bytes(1 << 20))
    expected = r"row 400 of channel 0 is short.*2 more rows.*row 799 of channel 2 has no data"
    with pytest.warns(sgi_fast.SgiWarning, match=expected):
        sgi_fast.imread(tmp_path / "x", threads=threads, errors="tolerant")


@both_storages
@pytest.mark.slow
def test_peak_memory_is_the_result_and_the_file(tmp_path, rle):
    image = np.tile(noise(100, 2000, 3), (8, 1, 1))
    path = tmp_path / "x.rgb"
    sgi_fast.imwrite(path, image, compression="rle" if rle else "none", share_rows=False)
    for options in ({}, {"dtype": "float32", "mode": "RGBA"}, {"mode": "L"}):
        tracemalloc.start()
        result = sgi_fast.imread(path, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < result.nbytes + (2 << 20)  # a large file is never held whole


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({"layout": "HWC"}, ValueError),
        ({"dtype": "int8"}, ValueError),
        ({"dtype": "nonsense"}, ValueError),
        ({"rows": 3}, TypeError),
        ({"rows": slice(0, 2, 0)}, ValueError),
        ({"columns": (0, 2)}, TypeError),
        ({"channels": []}, ValueError),
        ({"channels": 1}, TypeError),
        ({"channels": [3]}, sgi_fast.SgiError),
        ({"threads": 0}, ValueError),
        ({"max_bytes": 1.5}, TypeError),
        ({"backend": "gpu"}, ValueError),
        ({"palette": [[0, 0, 256]]}, ValueError),
        ({"out": []}, TypeError),
        ({"compression": "rle"}, TypeError),
        ({"colour": 1}, TypeError),
    ],
)
def test_a_wrong_option_is_named(options, kind):
    with pytest.raises(kind, match=next(iter(options))):
        sgi_fast.decode(sgi(picture(2, 2)), **options)


def test_the_typed_options_are_the_accepted_ones():
    assert set(sgi_fast.ReadOptions.__annotations__) == {*READ_CHECKS, "out"}
    assert set(READ_CHECKS) == set(vars(ReadSettings())) - {"is_kept"}
    assert set(sgi_fast.WriteOptions.__annotations__) == set(vars(WriteSettings()))


def test_an_option_that_changes_between_calls_is_seen():
    class Counter:  # like a tensor that `+=` changes in place
        value = 0

        def __index__(self):
            return self.value

    image, top, channels = noise(4, 5, 3), Counter(), [0, 1]
    data = sgi(image)
    for top.value in range(3):
        channels[0] = top.value
        same(sgi_fast.decode(data, rows=slice(top, None)), image[top.value :])
        same(sgi_fast.decode(data, channels=channels), image[:, :, channels])
