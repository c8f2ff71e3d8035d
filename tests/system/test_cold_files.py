"""What the system is asked to read ahead, when files are not in its page cache."""

import ctypes
import mmap
import os
import tarfile
import time

import numpy as np
import pytest
from children import linux_only
from handmade import noise, same, sgi

import sgi_fast

pytestmark = linux_only


def cached(path):
    """For each page of the file, whether it is in the page cache."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapping:
        pages, view = (
            np.zeros(-(-len(mapping) // mmap.PAGESIZE), "u1"),
            np.frombuffer(mapping, "u1"),
        )
        arguments = view.ctypes.data, len(mapping), pages.ctypes.data
        assert ctypes.CDLL(None).mincore(*map(ctypes.c_void_p, arguments)) == 0
        del view
    return (pages & 1).astype(bool)


def evict(*paths):
    for path in paths:
        with open(path, "rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@pytest.fixture
def disk(tmp_path):
    (probe := tmp_path / "probe").write_bytes(bytes(9999))
    evict(probe)
    resource = pytest.importorskip("resource")
    before = resource.getrusage(resource.RUSAGE_SELF).ru_inblock
    probe.read_bytes()
    if resource.getrusage(resource.RUSAGE_SELF).ru_inblock == before:
        pytest.skip("the temporary folder is not on a disk")
    return tmp_path


def soon(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


@pytest.mark.parametrize("kind", ["files", "members"])
def test_the_files_after_those_in_hand_are_on_their_way_but_not_all(disk, kind):
    """Each image takes so much room that the workers soon pause."""
    data = sgi_fast.encode(np.zeros((2000, 4000), np.uint8)).ljust(200 << 10, b"\0")
    paths = [disk / f"{number}.rgb" for number in range(100)]
    with tarfile.open(disk / "all.tar", "w") as archive:
        for path in paths:
            path.write_bytes(data)
            archive.add(path, path.name)
    sources = paths if kind == "files" else sgi_fast.find(disk / "all.tar")
    evict(disk / "all.tar", *paths)

    def is_cached(number):
        if kind == "files":
            return cached(paths[number]).all()
        return np.array_split(cached(disk / "all.tar"), 100)[number].all()

    results = sgi_fast.iter_images(sources, workers=2)
    next(results)
    assert soon(lambda: is_cached(55))
    assert not is_cached(98)
    results.close()


@pytest.mark.parametrize("rle", [False, True])
def test_a_large_file_is_read_whole_and_a_crop_is_not(disk, rle):
    image = noise(1000, 2000, 3)
    sgi_fast.imwrite(path := disk / "x.rgb", image, compression="rle" if rle else "none")
    evict(path)
    same(sgi_fast.imread(path), image)
    evict(path)
    same(sgi_fast.imread(path, rows=slice(500, 510)), image[500:510])
    assert cached(path).mean() < 0.2


def test_a_batch_of_crops_asks_only_for_their_rows(disk):
    data = sgi(image := noise(1000, 2000, 3), False)
    for path in (paths := [disk / f"{number}.rgb" for number in range(6)]):
        path.write_bytes(data)
    evict(*paths)
    rows = [slice(top, top + 10) for top in range(100, 700, 100)]
    same(sgi_fast.imread_batch(paths, rows=rows), np.stack([image[each] for each in rows]))
    assert max(cached(path).mean() for path in paths) < 0.2


def test_reading_ahead_does_not_wake_the_writer_of_a_pipe(disk):
    os.mkfifo(disk / "fifo")
    watcher = ctypes.CDLL(None).inotify_init1(os.O_NONBLOCK)
    opened = 0x20  # IN_OPEN
    ctypes.CDLL(None).inotify_add_watch(watcher, bytes(disk / "fifo"), opened)
    sgi_fast.kernels.load(None).read_ahead(str(disk / "fifo"))
    with open(watcher, "rb", buffering=0) as events:
        assert events.read(999) is None
