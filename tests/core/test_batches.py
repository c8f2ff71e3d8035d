import asyncio
import enum
import gc
import gzip
import io
import itertools
import tarfile
import threading
import time
import tracemalloc
import warnings
import weakref

import numpy as np
import pytest
from handmade import (
    Counting,
    Trickle,
    four_files,
    noise,
    picture,
    same,
    scmi,
    sgi,
    shared_rows,
    tar_of,
)

import sgi_fast

IMAGES = [picture(6, 40, seed=n) for n in range(40)]
FILES = [sgi(image) for image in IMAGES]
SHORT_ROW = sgi(IMAGES[0], replace={0: [0]})
any_workers = pytest.mark.parametrize("workers", [1, 3, None])


@any_workers
@pytest.mark.parametrize("ordered", [True, False])
def test_every_source_is_read_once(workers, ordered):
    results = list(sgi_fast.iter_images(iter(FILES), workers=workers, ordered=ordered, mode="RGB"))
    numbers = [FILES.index(result.source) for result in results]
    assert (numbers if ordered else sorted(numbers)) == list(range(40))
    for number, result in zip(numbers, results, strict=True):
        same(result.image, IMAGES[number])
        assert result.error is None


@any_workers
def test_bad_files(tmp_path, workers):
    sources = [*FILES[:9], b"junk", tmp_path / "absent", *FILES[9:]]
    results = list(sgi_fast.iter_images(sources, workers=workers, on_error="yield"))
    failed = {n: type(result.error) for n, result in enumerate(results) if result.image is None}
    assert failed == {9: sgi_fast.UnknownFormatError, 10: FileNotFoundError}
    assert len(results) == 42

    results = sgi_fast.iter_images(sources, workers=workers)
    assert len(list(itertools.islice(results, 9))) == 9
    with pytest.raises(sgi_fast.UnknownFormatError):
        next(results)


@any_workers
def test_a_failing_iterable_first_delivers_what_it_gave(workers):
    def sources():
        yield from FILES[:7]
        raise KeyError("the listing broke")

    results = sgi_fast.iter_images(sources(), workers=workers)
    assert len(list(itertools.islice(results, 7))) == 7
    with pytest.raises(KeyError):
        next(results)


@any_workers
def test_warnings_reach_the_caller(workers):
    for read in (lambda *a, **k: list(sgi_fast.iter_images(*a, **k)), sgi_fast.imread_batch):
        with pytest.warns(sgi_fast.SgiWarning, match="short") as caught:
            read([FILES[0], SHORT_ROW], workers=workers, errors="tolerant")
        assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        options = {"workers": workers, "on_error": "yield", "errors": "tolerant"}
        [result] = sgi_fast.iter_images([SHORT_ROW], **options)
    assert isinstance(result.error, sgi_fast.SgiWarning)


def test_an_endless_iterable_is_read_only_a_little_ahead_and_then_dropped():
    before, taken = threading.active_count(), itertools.count()
    results = sgi_fast.iter_images((FILES[0] for _ in taken), workers=2)
    assert len(list(itertools.islice(results, 300))) == 300
    del results
    assert next(taken) <= 300 + 2 * 16
    deadline = time.monotonic() + 30
    while threading.active_count() > before and time.monotonic() < deadline:
        time.sleep(0.01)
    assert threading.active_count() <= before


def test_wrong_arguments_are_refused_at_the_call():
    with pytest.raises(TypeError, match="single"):
        sgi_fast.iter_images("a.rgb")
    for options in ({"workers": 0}, {"on_error": "skip"}, {"mode": "CMYK"}):
        with pytest.raises(ValueError, match=next(iter(options))):
            sgi_fast.iter_images([], **options)
    with pytest.raises(sgi_fast.SgiError, match="no sources"):
        sgi_fast.imread_batch([])
    with pytest.raises(sgi_fast.SgiError, match="2 sources"):
        sgi_fast.imread_batch(FILES[:2], out=np.zeros((3, 6, 40, 3), np.uint8))


@any_workers
def test_a_batch(workers):
    expected = np.stack(IMAGES)
    same(sgi_fast.imread_batch(map(Trickle, FILES), workers=workers), expected)
    out = np.zeros((40, 3, 6, 40), np.uint8)
    assert sgi_fast.imread_batch(FILES, workers=workers, out=out, layout="chw") is out
    same(out, expected.transpose(0, 3, 1, 2))


@any_workers
def test_a_batch_names_the_file_that_does_not_fit(tmp_path, workers):
    (tmp_path / "odd.rgb").write_bytes(sgi(picture(5, 40)))
    with pytest.raises(sgi_fast.SgiError, match=r"odd\.rgb: .*\(5, 40, 3\).*\(6, 40, 3\)"):
        sgi_fast.imread_batch([*FILES, tmp_path / "odd.rgb"], workers=workers)
    with pytest.raises(sgi_fast.UnknownFormatError):
        sgi_fast.imread_batch([io.BytesIO(b"junk"), *FILES], workers=workers)


def test_a_batch_makes_no_copy():
    data = sgi_fast.encode(np.zeros((300, 4000, 3), np.uint8))
    sgi_fast.imread_batch([data])
    tracemalloc.start()
    batch = sgi_fast.imread_batch([data] * 3, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < batch.nbytes + batch[0].nbytes // 2


def stack(sources, **options):
    return np.stack([result.image for result in sgi_fast.iter_images(sources, **options)])


either_function = pytest.mark.parametrize("read", [stack, sgi_fast.imread_batch])


@pytest.mark.kernels
@either_function
@any_workers
@pytest.mark.parametrize("options", [{}, {"rows": slice(1, 4)}, {"levels": "auto"}])
def test_every_kind_of_source_in_one_list(tmp_path, read, workers, options):
    (tmp_path / "small").write_bytes(FILES[0])
    (tmp_path / "large").write_bytes(FILES[1] + bytes(1 << 20))
    (tmp_path / "gz").write_bytes(gzip.compress(FILES[2]))
    (tmp_path / "open").write_bytes(FILES[4])
    paths = [tmp_path / "small", str(tmp_path / "large"), tmp_path / "gz"]
    paths.append(four_files(tmp_path / "four", IMAGES[3]))
    for first in range(9):
        with open(tmp_path / "open", "rb") as file:
            streams = [file, io.BytesIO(FILES[5]), Trickle(gzip.compress(FILES[6]))]
            sources = [*paths, *streams, FILES[7], bytearray(FILES[8])]
            result = read(sources[first:] + sources[:first], workers=workers, **options)
        same(result, np.roll(IMAGES[:9], -first, 0)[:, options.get("rows", slice(None))])


@either_function
@pytest.mark.parametrize("mode", ["w", "w:gz"])
@pytest.mark.parametrize("options", [{}, {"rows": slice(None)}])
def test_members_of_a_tar_archive_are_never_mixed_up(tmp_path, read, mode, options):
    images = noise(60, 20, 900)
    (tmp_path / "t").write_bytes(tar_of([sgi(image, False) for image in images], mode))
    with tarfile.open(tmp_path / "t") as archive:
        members = [archive.extractfile(member) for member in archive.getmembers()]
        same(read(members, workers=4, **options), images)
    with tarfile.open(tmp_path / "t", "r|*") as archive:
        same(read(map(archive.extractfile, archive), workers=4, **options), images)


@either_function
@any_workers
def test_a_generator_may_close_its_file_or_refill_its_buffer(tmp_path, read, workers):
    def files():
        for data in FILES:
            (tmp_path / "x").write_bytes(data)
            with open(tmp_path / "x", "rb") as file:
                yield file

    def buffers():
        buffer = bytearray(2000)
        for data in FILES:
            buffer[: len(data)] = data
            yield buffer

    for sources in (files(), buffers()):
        same(read(sources, workers=workers), np.stack(IMAGES))


@either_function
@pytest.mark.parametrize("kind", [Trickle, Counting])
@pytest.mark.parametrize("options", [{}, {"rows": slice(3)}])
def test_a_worker_is_never_given_a_file_object(read, kind, options):
    readers = set()

    class Watched(kind):
        def read(self, size):
            readers.add(threading.current_thread())
            return super().read(size)

    images = read(list(map(Watched, FILES)), workers=3, **options)
    same(images, np.stack(IMAGES)[:, options.get("rows", slice(None))])
    assert readers == {threading.current_thread()}


@either_function
@any_workers
def test_a_base_exception_surfaces(read, workers):
    class Cancelled:
        def read(self, size):
            raise asyncio.CancelledError

    with pytest.raises(asyncio.CancelledError):
        read([*FILES, Cancelled(), *FILES], workers=workers)


@any_workers
def test_errors_and_warnings_go_with_their_own_files(tmp_path, workers):
    kinds = [FILES[0], FILES[1][:-9], SHORT_ROW, b"\x01\xda", FILES[2], shared_rows(999, 999)]
    paths = [tmp_path / f"{number}.rgb" for number in range(90)]
    for path, data in zip(paths, itertools.cycle(kinds)):
        path.write_bytes(data)
    options = {"on_error": "yield", "errors": "tolerant", "max_bytes": 9999}
    with pytest.warns(sgi_fast.SgiWarning) as caught:
        results = list(sgi_fast.iter_images(paths, workers=workers, **options))
    assert [result.source for result in results] == paths
    assert [str(each.message).split(": ")[0] for each in caught] == list(map(str, paths[2::6]))
    for number, result in enumerate(results):
        assert str(result.error).startswith(f"{result.source}: ") == (number % 2 == 1)
    for result in results[4::6]:
        same(result.image, IMAGES[2])


def test_one_worker_never_advances_an_iterator_ahead():
    taken = itertools.count()
    results = sgi_fast.iter_images((FILES[0] for _ in taken), workers=1)
    assert len(list(itertools.islice(results, 5))) == 5
    assert next(taken) == 5


def test_stop_iteration_from_a_source_does_not_end_the_results():
    class Exhausted:
        def read(self, size):
            return next(iter([]))

    with pytest.raises(RuntimeError, match="StopIteration"):
        stack([FILES[0], Exhausted(), FILES[1]])


@any_workers
def test_a_list_may_grow_during_the_loop(workers):
    files, images = FILES[:2], []
    for result in sgi_fast.iter_images(files, workers=workers):
        images.append(result.image)
        if len(images) == len(files) < 9:
            files.append(FILES[len(files)])
    same(np.stack(images), np.stack(IMAGES[:9]))


@either_function
@any_workers
def test_a_path_may_be_a_member_of_an_enum(tmp_path, read, workers):
    (tmp_path / "x").write_bytes(FILES[0])
    textures = enum.Enum("Textures", {"WING": str(tmp_path / "x")}, type=str)
    same(read([textures.WING] * 2, workers=workers), np.stack(IMAGES[:1] * 2))
    sgi_fast.imwrite(textures.WING, IMAGES[1])
    same(sgi_fast.imread(textures.WING), IMAGES[1])


@pytest.mark.parametrize("dtype", ["uint16", "float16", "float32"])
def test_out_gives_a_batch_its_dtype(dtype):
    out = np.zeros((2, 6, 40, 3), dtype)
    same(sgi_fast.imread_batch(FILES[:2], out=out), sgi_fast.imread_batch(FILES[:2], dtype=dtype))
    with pytest.raises(sgi_fast.SgiError, match=dtype):
        sgi_fast.imread_batch(FILES[:2], out=out, dtype="uint8")


def test_an_out_that_is_no_array_gets_one_line():
    class Tensor:
        def __repr__(self):
            return "tensor([\n0])"

    with pytest.raises(TypeError, match=r"^out must be a numpy array, not Tensor[^\n]*numpy\(\)"):
        sgi_fast.imread_batch(FILES[:1], out=Tensor())


@any_workers
def test_damage_that_is_known_before_the_pixels_warns_in_a_group_too(workers):
    palette, indices = noise(9, 3), noise(4, 5) % 9
    data = scmi(indices, palette).replace(b"PD      20", b"PD      22") + b"xx"
    with pytest.warns(sgi_fast.SgiWarning, match="22 bytes") as caught:
        images = stack([data] * 9, workers=workers, errors="salvage")
    assert len(caught) == 9
    same(images[8], palette[indices])


@any_workers
@pytest.mark.parametrize("options", [{"mode": "L"}, {"levels": "header"}, {"rows": slice(0)}])
def test_a_group_takes_any_option(workers, options):
    files = [sgi(image >> 1, pixmax=100 + n) for n, image in enumerate(IMAGES)]
    expected = np.stack([sgi_fast.decode(data, **options) for data in files])
    same(stack(files, workers=workers, **options), expected)


def test_a_file_that_the_loop_writes_is_read_in_its_turn(tmp_path):
    paths = [tmp_path / "0", tmp_path / "1"]
    paths[0].write_bytes(FILES[0])
    results = sgi_fast.iter_images(paths, workers=1)
    next(results)
    paths[1].write_bytes(FILES[1])
    same(next(results).image, IMAGES[1])


@any_workers
@pytest.mark.parametrize("given", [list, iter])
@pytest.mark.parametrize("bad", [0, 1, 3])
def test_one_stream_given_again_and_again_is_read_as_imread_reads_it(workers, given, bad):
    """The stream is put back after an error, so every later read meets the same image."""
    before = b"".join(FILES[:bad])
    stream, options = io.BytesIO(before + SHORT_ROW + b"".join(FILES)), {"errors": "strict"}
    results = sgi_fast.iter_images(
        given([stream] * 6), workers=workers, on_error="yield", **options
    )
    assert [each.error is None for each in results] == [True] * bad + [False] * (6 - bad)
    assert stream.tell() == len(before)
    if bad or given is list:  # An iterator is read to its end before the first image is decoded.
        stream.seek(0)
        with pytest.raises(sgi_fast.CorruptImageError):
            sgi_fast.imread_batch(given([stream] * 6), workers=workers, **options)
        assert stream.tell() == len(before)


def failing_sources():
    yield from FILES[:3]
    raise KeyError


@any_workers
@pytest.mark.parametrize(
    "read",
    [
        lambda **how: sgi_fast.imread_batch([*FILES[:3], b""], **how),
        lambda **how: sgi_fast.imread_batch([io.BytesIO()], **how),
        lambda **how: list(sgi_fast.iter_images([*FILES[:3], b""], **how)),
        lambda **how: list(sgi_fast.iter_images(failing_sources(), **how)),
        lambda **how: list(sgi_fast.map_images(lambda result: {}[0], FILES, **how)),
        lambda **how: sgi_fast.imwrite_batch("%d.rgb", [IMAGES[0] / 255], **how),
    ],
)
def test_an_error_is_in_no_cycle_that_would_keep_the_arrays_alive(workers, read):
    class Marker:
        pass

    gc.disable()
    try:
        with pytest.raises((sgi_fast.SgiError, KeyError)) as caught:
            read(workers=workers)
        caught.value.marker = Marker()
        marker = weakref.ref(caught.value.marker)
        del caught
        assert marker() is None
    finally:
        gc.enable()
