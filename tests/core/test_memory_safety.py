"""The kernels load and store whole vectors. A step outside these buffers kills the process."""

import contextlib
import ctypes
import io
import itertools
import mmap
import os
import threading
import warnings

import numpy as np
import pytest
from handmade import both_depths, both_storages, noise, picture, same, sgi

import sgi_fast
from sgi_fast import kernels
from sgi_fast.kernels import reference
from sgi_fast.kernels.jobs import Geometry, Selection

pytestmark = pytest.mark.kernels
WIDTHS = [1, 2, 15, 16, 17, 31, 32, 33, 63, 64, 65, 127, 128, 129, 300]
PAGE = mmap.PAGESIZE
either_side = pytest.mark.parametrize("side", ["begins", "ends"])


def guarded(content, side):
    """A copy of an array or of bytes that begins, or ends, at an unreadable page."""
    content = np.frombuffer(content, np.uint8) if isinstance(content, bytes) else content
    room = -(-content.nbytes // PAGE) * PAGE
    memory = np.frombuffer(mmap.mmap(-1, room + 2 * PAGE), np.uint8)
    for page in (0, PAGE + room):
        address, size = ctypes.c_void_p(memory.ctypes.data + page), ctypes.c_size_t(PAGE)
        if os.name == "nt":
            assert ctypes.windll.kernel32.VirtualProtect(address, size, 1, (ctypes.c_ulong * 1)())
        else:
            assert ctypes.CDLL(None).mprotect(address, size, 0) == 0
    start = PAGE if side == "begins" else PAGE + room - content.nbytes
    copy = memory[start : start + content.nbytes].view(content.dtype).reshape(content.shape)
    copy[...] = content
    return copy


@either_side
@both_depths
@both_storages
@pytest.mark.parametrize("channels", [1, 2, 3, 4, 5])
@pytest.mark.slow
def test_both_ways_beside_unreadable_pages(side, dtype, rle, channels):
    compression = "rle" if rle else "none"
    for width in WIDTHS:
        image = picture(5, width, channels, dtype)
        data = guarded(sgi(image, rle, end=()), side)
        same(sgi_fast.decode(data, out=guarded(np.zeros_like(image), side)), image)
        mirrored = sgi_fast.decode(data, columns=slice(None, None, -1))
        same(mirrored, image[:, ::-1])
        for result in (np.uint8, np.uint16, np.float16, np.float32):
            for layout in ("hwc", "chw"):
                expected = sgi_fast.decode(data, dtype=result, layout=layout)
                out = guarded(np.zeros_like(expected), side)
                same(sgi_fast.decode(data, dtype=result, layout=layout, out=out), expected)
        same(sgi_fast.decode(sgi_fast.encode(guarded(image, side), compression=compression)), image)


@pytest.mark.parametrize("bpc", [1, 2])
@pytest.mark.parametrize(
    "last", [[127, 9], [255, *range(127)], [17, 9], [145, *range(17)]], ids=len
)
@pytest.mark.slow
def test_the_widest_step_at_every_distance_from_the_end(bpc, last):
    """Each row uses all the input that it can, and then one long packet passes its end."""

    def expanded(backend, data, starts, width):
        out = np.empty((1, width, len(starts)), f"u{bpc}")
        tables, count = np.array(starts * 2, ">u4").tobytes(), len(starts)
        geometry = Geometry(width, 1, count, bpc, rle=True)
        selection = Selection(range(1), range(width), tuple(range(count)), bytes(count))
        return backend.expand((data.data, tables, 0, geometry, selection, out)), out.tobytes()

    for width in (1, 40, 64):
        data = np.array([0, *[1, 5] * (width - 1), *last], f">u{bpc}").tobytes()
        for size in range(len(data) - len(last) * bpc, len(data) + 135 * bpc):
            cut = guarded(data.ljust(size, b"\1")[:size], "ends")
            for starts in ([bpc], [bpc, 3 * bpc, bpc]):
                expected = expanded(reference, cut, starts, width)
                assert expanded(kernels.load(None), cut, starts, width) == expected


def expand_one_row(name, callback):
    out, selection = np.empty((1, 4000), np.uint8), Selection(range(1), range(4000), (0,), b"\0")
    return kernels.load(name).expand((callback, b"", 0, Geometry(4000, 1, 1), selection, out))


def test_a_window_that_a_callback_keeps_stays_its_own(backend):
    kept = []

    def keeping(offset, window):
        window[:] = bytes([len(kept)]) * len(window)
        kept.append(window)
        return len(window)

    for _ in range(3):
        expand_one_row(backend, keeping)
    assert [bytes(window) for window in kept] == [bytes([call]) * 4000 for call in range(3)]


@pytest.mark.parametrize("count", [-1, 4001])
def test_a_native_kernel_refuses_a_callback_that_miscounts(count):
    with pytest.raises(ValueError, match="no more than it is asked for"):
        expand_one_row(sgi_fast.backends()[0], lambda offset, window: count)


@both_depths
@pytest.mark.parametrize("minimal", [False, True])
def test_packing_stays_within_the_room_it_asks_for(dtype, minimal):
    """The room is the kernel's own memory, so it takes a sanitizer to see an overrun."""
    for width in [*WIDTHS, 160, 254, 255]:
        image = np.arange(width).astype(dtype)[None, :, None]
        packer = kernels.load(None).Packer(bytes(512), image, image.itemsize, 1, minimal, True)
        packer.compress(image, 0)
        packer.place(0, 1, 0, 1)
        assert packer.end == 520 + (width + -(-width // 127) + 1) * image.itemsize


def outcome(data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return sgi_fast.imread(data, **options).tobytes(), [str(w.message) for w in caught]
        except sgi_fast.SgiError as error:
            return type(error), str(error)


@both_depths
def test_scrambled_files_fare_as_on_the_reference(dtype):
    rng = np.random.default_rng(0)
    for trial in range(150):
        image = picture(5, rng.choice(WIDTHS), trial % 5 + 1, dtype, trial)
        data = np.frombuffer(sgi(image), np.uint8).copy()
        data[rng.integers(512, len(data), 6)] = rng.choice([0, 1, 2, 127, 128, 129, 255], 6)
        for errors in ("tolerant", "salvage"):
            expected = outcome(data, errors=errors, backend="python")
            assert outcome(guarded(data, "ends"), errors=errors) == expected
        in_pieces = outcome(io.BytesIO(data), errors="salvage")
        assert in_pieces[0] == expected[0]


@contextlib.contextmanager
def meanwhile(action):
    stop = threading.Event()

    def repeat():
        while not stop.wait(0.0001):
            action()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_a_buffer_that_changes_under_the_kernels():
    image = guarded(picture(60, 900), "ends")
    good = np.frombuffer(sgi(image), np.uint8)
    data, versions = guarded(good, "ends"), [good[512:], noise(len(good) - 512), 255, 1]

    def scribble():
        versions.append(versions.pop(0))
        data[512:] = versions[0]
        image[...] = versions[0] if isinstance(versions[0], int) else noise(900, 3)

    with meanwhile(scribble):
        for _ in range(25):
            assert len(outcome(data, errors="salvage")[0]) == image.size
            assert sgi_fast.decode(sgi_fast.encode(image), errors="strict").shape == image.shape


@both_storages
@pytest.mark.parametrize("rows", [None, slice(1, None)])
@pytest.mark.slow
def test_a_file_that_shrinks_and_grows(tmp_path, rle, rows):
    image = np.tile(noise(10, 4000, 3), (20, 1, 1))
    data = sgi_fast.encode(image, compression="rle" if rle else "none", share_rows=False)
    path, sizes = tmp_path / "x.rgb", [len(data), 300, len(data) * 2, len(data) // 2, 900, 0]
    path.write_bytes(data)

    def resize():
        sizes.append(sizes.pop(0))
        with open(path, "r+b") as file:
            file.write(data[: sizes[0]])
            file.truncate(sizes[0])

    with meanwhile(resize):
        for _ in range(25):
            first, _ = outcome(path, errors="salvage", rows=rows)
            assert isinstance(first, type) or len(first) == image[rows or slice(None)].size


def test_many_threads_at_once():
    images = [picture(30, 200 + n, n % 4 + 1, seed=n) for n in range(8)]
    wrong = []

    def work(image):
        data = sgi(image)
        for _ in range(10):
            again = sgi_fast.decode(sgi_fast.encode(sgi_fast.decode(data)))
            wrong.append(not np.array_equal(again, image))

    threads = [threading.Thread(target=work, args=[image]) for image in images]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert wrong == [False] * 80


@either_side
@both_depths
def test_colours_beside_unreadable_pages(side, dtype):
    for width in WIDTHS:
        data = guarded(sgi(picture(3, width, 1, dtype), False, colormap=1), side)
        for result, mode in itertools.product(["u1", "u2", "f4"], ["L", "LA", "RGB", "RGBA"]):
            expected = sgi_fast.decode(data, dtype=result, mode=mode, backend="python")
            out = guarded(np.zeros_like(expected), side)
            same(sgi_fast.decode(data, dtype=result, mode=mode, out=out), expected)
