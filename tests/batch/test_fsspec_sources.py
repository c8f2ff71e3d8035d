"""fsspec's OpenFile as a source."""

import gzip
import threading
import time

import numpy as np
import pytest
from handmade import noise, same, sgi, tar_of

import sgi_fast

fsspec = pytest.importorskip("fsspec")
IMAGES = noise(8, 20, 900, 3)
FILES = [sgi(image) for image in IMAGES]


class StoredFile(fsspec.spec.AbstractBufferedFile):
    def _fetch_range(self, start, end):
        return self.fs.cat_file(self.path, start, end)


class Store(fsspec.AbstractFileSystem):
    """Counts what it sends, and answers no request for an image until enough are waiting."""

    protocol, cachable = "store", False

    def __init__(self, files, together=1):
        super().__init__()
        self.files, self.sent, self.meeting = files, 0, threading.Barrier(together, timeout=60)

    def info(self, path, **options):
        return {"name": path, "size": len(self.files[int(path)]), "type": "file"}

    def _open(self, path, mode="rb", **options):
        self.meeting.wait()
        return StoredFile(self, path, mode, **options)

    def cat_file(self, path, start=None, end=None, **options):
        self.sent += len(piece := self.files[int(path)][start:end])
        return piece

    def all(self):
        return [fsspec.core.OpenFile(self, str(number)) for number in range(len(self.files))]


@pytest.mark.parametrize("given", [list, iter])
def test_the_workers_overlap_their_requests(given):
    sources, out = given(Store(FILES, together=4).all()), np.empty_like(IMAGES)
    same(sgi_fast.imread_batch(sources, workers=4, out=out), IMAGES)
    results = sgi_fast.iter_images(Store(FILES, together=4).all(), workers=4)
    same(np.stack([result.image for result in results]), IMAGES)


def test_a_header_or_a_crop_fetches_about_what_it_needs():
    image = noise(1000, 1000, 3)
    for data in (sgi(image, False), sgi_fast.encode(image)):
        [source] = (store := Store([data])).all()
        assert sgi_fast.read_header(source).shape == image.shape
        assert store.sent < 2000
        same(sgi_fast.imread(source, rows=slice(500, 504)), image[500:504])
        assert store.sent < 60_000


def test_one_open_file_may_be_given_many_times(tmp_path):
    (tmp_path / "x.gz").write_bytes(gzip.compress(FILES[0]))
    source = fsspec.open(tmp_path / "x.gz", compression="infer")
    same(sgi_fast.imread_batch([source] * 99, workers=4), np.stack([IMAGES[0]] * 99))


@pytest.mark.parametrize("options", [{}, {"rows": slice(None)}])
def test_the_members_of_a_tar_share_one_position_and_are_never_mixed_up(tmp_path, options):
    (tmp_path / "all.tar").write_bytes(tar_of(FILES))
    sources = fsspec.open_files(f"tar://*.rgb::{tmp_path / 'all.tar'}")
    readers, archive = set(), sources.fs.tar.fileobj

    class Watched:
        def __getattr__(self, name):
            readers.add(threading.current_thread())
            return getattr(archive, name)

    sources.fs.tar.fileobj = Watched()
    batch = sgi_fast.imread_batch(list(sources) * 9, workers=4, **options)
    same(batch, np.concatenate([IMAGES] * 9))
    assert readers == {threading.current_thread()}
    archive.close()


def test_an_error_names_the_file_and_is_that_files_own():
    memory = fsspec.filesystem("memory")
    memory.pipe("/errors/junk.rgb", b"junk")
    sources = [fsspec.core.OpenFile(memory, f"/errors/{name}.rgb") for name in ("junk", "absent")]
    junk, absent = (each.error for each in sgi_fast.iter_images(sources, on_error="yield"))
    assert str(junk).startswith("/errors/junk.rgb: ")
    assert type(absent) is FileNotFoundError


def test_a_file_for_writing_is_refused_and_not_emptied(tmp_path):
    (tmp_path / "x").write_bytes(FILES[0])
    with pytest.raises(TypeError, match='"rb"'):
        sgi_fast.imread(fsspec.open(tmp_path / "x", "wb"))
    assert (tmp_path / "x").read_bytes() == FILES[0]


def test_a_url_in_a_string_is_not_fetched_and_the_advice_works():
    fsspec.filesystem("memory").pipe(url := "memory://advice/x.rgb", FILES[0])
    for read in (sgi_fast.imread, sgi_fast.read_header, lambda url: sgi_fast.imread_batch([url])):
        with pytest.raises(OSError, match=r"fsspec\.open\(url\).*advice/x\.rgb"):
            read(url)
    same(sgi_fast.imread(fsspec.open(url)), IMAGES[0])


@pytest.mark.slow
def test_no_worker_writes_into_the_callers_array_after_an_error():
    class Slow(Store):
        def cat_file(self, path, start=None, end=None, **options):
            if path == "0":
                raise ConnectionError
            if threading.current_thread() is not caller:
                time.sleep(1.3)  # longer than closing an iterator waits
            return super().cat_file(path, start, end)

    caller, before = threading.current_thread(), set(threading.enumerate())
    with pytest.raises(ConnectionError):
        sgi_fast.imread_batch(Slow(FILES[:3], 3).all(), workers=3, out=np.empty_like(IMAGES[:3]))
    assert set(threading.enumerate()) <= before


def test_readers_of_one_file_in_memory_do_not_use_its_position():
    (memory := fsspec.filesystem("memory")).pipe("/shared/x.rgb", FILES[0])
    memory.store["/shared/x.rgb"].read = None
    same(sgi_fast.imread(fsspec.open("memory://shared/x.rgb")), IMAGES[0])
