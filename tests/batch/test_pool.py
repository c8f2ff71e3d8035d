"""Results reuse memory, and are ordinary arrays all the same."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from children import linux_only, posix_only, python
from handmade import noise, picture, same, sgi, shared_rows

import sgi_fast

IMAGE = picture(60, 70) | 1
FILE = sgi(IMAGE)
SOURCE = Path(__file__).parents[2] / "src"
# The pool belongs to the process, so these count its bytes in a fresh one.
FRESH = """
    import itertools, os, resource, sys, numpy as np, sgi_fast
    from sgi_fast import kernels
    spare = kernels.load(None).spare_bytes
    def flat(height, width):
        return sgi_fast.encode(np.full((height, width), 9, np.uint8))
"""


def results_of_each_function():
    sgi_fast.decode(FILE)
    yield sgi_fast.decode(FILE)
    yield from sgi_fast.iter_frames(FILE * 2)
    yield from (result.image for result in sgi_fast.iter_images([FILE] * 3, workers=2))


def test_results_are_ordinary_arrays_that_own_their_data():
    for image in results_of_each_function():
        assert type(image) is np.ndarray
        assert image.base is None
        assert (image.flags.owndata, image.flags.writeable, image.flags.c_contiguous) == (True,) * 3
        same(pickle.loads(pickle.dumps(image)), IMAGE)


@pytest.mark.parametrize("rows", [1, 59, 61, 5000])
def test_resizing_keeps_the_pixels_and_shows_no_other_image(rows):
    kept = sgi_fast.decode(FILE)
    sgi_fast.decode(sgi(np.full((rows, 70, 3), 255, np.uint8), False))
    # numpy does not zero the new part of a read-only array. From 2.6, it refuses to resize one.
    kept.flags.writeable = np.lib.NumpyVersion(np.__version__) >= "2.6.0.dev0"
    kept.resize((rows, 70, 3), refcheck=False)
    same(kept[:60], IMAGE[:rows])
    assert not kept[60:].any()


@pytest.mark.filterwarnings("ignore::sgi_fast.SgiWarning")
@pytest.mark.parametrize("rle", [True, False])
@pytest.mark.parametrize("size", [530, 1000, 3000])
def test_a_salvaged_image_shows_nothing_of_the_one_before(rle, size):
    white, black = (sgi(np.full((60, 70), value, np.uint8), rle) for value in (255, 0))
    for result in sgi_fast.iter_images([white, black[:size]] * 20, errors="salvage", workers=2):
        assert set(result.image.flat) == {255 if result.source is white else 0}


def test_the_hosts_arrays_keep_numpys_own_allocator():
    core = np._core if hasattr(np, "_core") and np.__version__[0] != "1" else np.core
    before, image = core.multiarray.get_handler_name(), sgi_fast.decode(FILE)
    assert core.multiarray.get_handler_name(image) == "sgi_fast"
    assert core.multiarray.get_handler_name(image.copy()) == before == "default_allocator"


@pytest.mark.skipif(not SOURCE.exists(), reason="needs the sources")
def test_our_declaration_of_the_allocator_is_that_of_numpys_headers():
    headers = Path(np.get_include(), "numpy")
    index = re.search(r"SET_HANDLER_INDEX = (\d+)", (SOURCE / "allocator.h").read_text())[1]
    table = (headers / "__multiarray_api.h").read_text()
    assert (
        re.search(r"#define PyDataMem_SetHandler \\\n.*\n\s*PyArray_API\[(\d+)", table)[1] == index
    )
    types = re.sub(r"/\*.*?\*/", "", (headers / "ndarraytypes.h").read_text(), flags=re.DOTALL)
    functions = r"void \*ctx;[^;]*\*malloc[^;]*;[^;]*\*calloc[^;]*;[^;]*\*realloc[^;]*;[^;]*\*free"
    assert re.search(functions, types)
    assert re.search(r"name\[127\];\s*uint8_t version;\s*PyDataMemAllocator allocator;", types)


@posix_only
def test_the_pool_is_bounded_and_ends_with_the_last_result():
    script = """
    sizes = [(30, 30), (500, 500), (3000, 3000), (5000, 5000)] * 5
    images = [sgi_fast.decode(flat(*size)) for size in sizes]
    del images[1:]
    print(spare())
    del images
    print(spare())
    for workers in (1, 3):
        for result in sgi_fast.iter_images([flat(900, 900)] * 50, workers=workers):
            pass
        del result
        print(spare())
    """
    while_one_lives, *afterwards = map(int, python(FRESH + script).split())
    assert 0 < while_one_lives <= 64 << 20
    assert afterwards == [0, 0, 0]


@posix_only
def test_threads_that_drop_each_image_do_not_fill_the_pool_for_each_other():
    script = """
    from concurrent.futures import ThreadPoolExecutor
    kept = sgi_fast.decode(flat(9, 9))
    def drop_each():
        for side in range(100, 900, 100):
            sgi_fast.decode(flat(side, side))
        return spare()
    print(min(ThreadPoolExecutor(1).submit(drop_each).result() for _ in range(3)))
    """
    assert python(FRESH + script) == "0"


@posix_only
def test_files_of_many_sizes_share_a_few_buffers(tmp_path):
    for number in range(40):
        (tmp_path / str(number)).write_bytes(FILE + bytes(25_000 * number))
    script = """
    for number in range(40):
        image = sgi_fast.imread(f"{sys.argv[1]}/{number}")
    print(spare())
    """
    assert int(python(FRESH + script, tmp_path)) < 2 << 20  # The files have 20 MB in all.


@posix_only
def test_a_buffer_that_will_not_be_kept_is_no_larger_than_its_file(tmp_path):
    (tmp_path / "x").write_bytes(FILE + bytes(300_000))
    script = """
    sgi_fast.imread(sys.argv[1])
    image = sgi_fast.imread(sys.argv[1])  # No other image is alive, as in a loop that drops each.
    print(spare())
    """
    assert 300_000 < int(python(FRESH + script, tmp_path / "x")) < 500_000


@linux_only
def test_a_core_takes_the_memory_that_another_has_left():
    script = """
    kept, data = sgi_fast.decode(flat(1, 1)), flat(700, 700)
    for core in os.sched_getaffinity(0):
        os.sched_setaffinity(0, {core})
        [sgi_fast.decode(data) for _ in range(10)]
    print(spare())
    """
    assert int(python(FRESH + script)) // 700**2 in (10, 11)


@posix_only
def test_an_iterator_keeps_one_large_image_for_each_worker_until_it_ends(tmp_path):
    (tmp_path / "x").write_bytes(shared_rows(8192, 10240))  # 80 MiB
    script = """
    small = sgi_fast.decode(flat(1, 1))
    results = sgi_fast.iter_images([sys.argv[1]] * 5, workers=2)
    images = list(itertools.islice(results, 5))
    del images
    print(spare())
    results.close()
    print(spare())
    """
    during, after = map(int, python(FRESH + script, tmp_path / "x").split())
    assert 80 << 20 <= during <= 160 << 20
    assert after <= 64 << 20


@linux_only
@pytest.mark.parametrize(
    "loop",
    [
        "for path in paths: image = sgi_fast.imread(path)",
        "for result in sgi_fast.iter_images(paths, workers=1): pass",
        "for image in sgi_fast.iter_frames(sys.argv[1] + '/all'): pass",
    ],
)
@pytest.mark.counts_pages
def test_a_loop_that_keeps_its_last_image_touches_no_fresh_pages(tmp_path, loop):
    files = [sgi_fast.encode(noise(side, side, 4) & 128) for side in (64, 256, 512, 128, 512)]
    for number, data in enumerate([*files, b"".join(files) * 20]):
        (tmp_path / (str(number) if number < 5 else "all")).write_bytes(data)
    script = f"""
    paths = [f"{{sys.argv[1]}}/{{number % 5}}" for number in range(100)]
    for _ in range(2):
        before = resource.getrusage(0).ru_minflt
        {loop}
    print(resource.getrusage(0).ru_minflt - before)
    """
    assert int(python(FRESH + script, tmp_path)) < 1300  # The images have 12,000 pages.


@posix_only
@pytest.mark.forks
def test_a_forked_child_drops_inherited_results_and_reads_on():
    script = """
    data = flat(300, 300)
    running = sgi_fast.iter_images([data] * 9999, workers=3)
    for _ in range(20):
        inherited = list(itertools.islice(running, 9))
        if child := os.fork():
            assert os.waitpid(child, 0)[1] == 0
            continue
        last = inherited.pop()
        del inherited
        running.close()
        total = sum(int(each.image[0, 0]) for each in sgi_fast.iter_images([data] * 99, workers=3))
        os._exit((total, int(last.image.min()), spare()) != (891, 9, 0))
    """
    python(FRESH + script)
