import io
import itertools
import threading
import time
import tracemalloc
import warnings

import numpy as np
import pytest
from handmade import Trickle, picture, same, sgi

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
            read([FILES[0], SHORT_ROW], workers=workers)
        assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        [result] = sgi_fast.iter_images([SHORT_ROW], workers=workers, on_error="yield")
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
