import errno
import gc
import itertools
import os
import threading
import time
import weakref
from pathlib import Path

import numpy as np
import pytest
from children import posix_only
from handmade import noise, same

import sgi_fast
from sgi_fast import output
from sgi_fast.batch import writing

STACK = noise(40, 3, 5, 3)
all_workers = pytest.mark.parametrize("workers", [1, 3])


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["small", "large"])
def any_size(request, monkeypatch):
    """Large images go to the workers, and the caller writes small ones."""
    if request.param == "large":
        monkeypatch.setattr(writing, "LEAST_FOR_A_WORKER", 1)


def named(count, pattern="{}.rgb"):
    return [pattern.format(number) for number in range(count)]


def assert_written(paths, images, others=()):
    """Those files hold those images, and no other file is left, hidden or not."""
    assert sorted(os.listdir()) == sorted([*paths, *others])
    for path, image in zip(paths, images, strict=False):
        same(sgi_fast.imread(path), image)


def test_the_keys_and_values_of_a_dictionary_are_paths_and_images():
    images = {"b.rgb": STACK[0], "a.rgb": STACK[1]}
    assert sgi_fast.imwrite_batch(images.keys(), images.values()) == ["b.rgb", "a.rgb"]
    assert_written(["b.rgb", "a.rgb"], STACK)


@pytest.mark.parametrize("pattern", ["f.%04d_C#.rgb", "f.%04d.take#2.rgb", "C#_%d.rgb"])
def test_a_lone_hash_beside_another_mark_is_part_of_the_name(pattern):
    expected = [pattern % number for number in (1, 2)]
    assert sgi_fast.imwrite_batch(pattern, STACK[:2]) == expected == sgi_fast.find(pattern)


@all_workers
@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize("kind", [np.asarray, list, iter])
def test_each_file_is_what_encode_gives(workers, kind):
    options = {"compression": "best", "name": "shot", "origin": "bottom", "dtype": "uint16"}
    for images in STACK, STACK[::-1]:  # The second round overwrites the first.
        paths = sgi_fast.imwrite_batch(
            map(Path, named(40)), kind(images), workers=workers, **options
        )
        assert paths == named(40)
        assert sorted(os.listdir()) == sorted(paths)
        for path, image in zip(paths, images, strict=True):
            assert Path(path).read_bytes() == sgi_fast.encode(image, **options)


@pytest.mark.parametrize(
    ("pattern", "options", "names"),
    [
        ("f.%04d.sgi", {}, ["f.0001.sgi", "f.0002.sgi"]),
        ("f.###.sgi.gz", {"start": 999}, ["f.999.sgi.gz", "f.1000.sgi.gz"]),
        (Path("f%d.p"), {"start": np.int64(-1)}, ["f-1.p", "f0.p"]),
    ],
)
def test_a_numbered_pattern(pattern, options, names):
    assert sgi_fast.imwrite_batch(pattern, STACK[:2], **options) == names
    assert_written(names, STACK)
    assert sgi_fast.find(pattern) == names


def test_images_of_any_size_and_format_in_several_folders():
    os.mkdir("sub")
    paths = ["a.rgb", "sub/b.a", "c.scmi", "sub/d.rgb", "é.rgb.Z", "sub/a.rgb"]
    images = [STACK[0], STACK[1], STACK[2], noise(300, 900, dtype=np.uint16), STACK[3], noise(1, 1)]
    assert sgi_fast.imwrite_batch(paths, images, workers=2) == paths
    for path, image in zip(paths, images, strict=True):
        same(sgi_fast.imread(path), image)
    assert sgi_fast.imwrite_batch([], []) == sgi_fast.imwrite_batch("%d.rgb", STACK[:0]) == []


@all_workers
@pytest.mark.usefixtures("any_size")
def test_a_generator_may_refill_one_array(workers):
    def refilling(frame):
        assert threading.current_thread() is threading.main_thread()
        for frame[...] in STACK:
            yield frame
        frame[...] = 0

    sgi_fast.imwrite_batch("%d.rgb", refilling(np.empty_like(STACK[0])), workers=workers, start=0)
    assert_written(named(40), STACK)


@pytest.mark.parametrize("side", [2, 800])
def test_an_endless_generator_is_taken_a_bounded_way_ahead(side):
    taken = itertools.count()
    os.mkdir("3.rgb")
    with pytest.raises(IsADirectoryError if os.name == "posix" else PermissionError):
        sgi_fast.imwrite_batch("%d.rgb", (np.zeros((side, side), "u1") for _ in taken), workers=2)
    assert next(taken) <= 2 + 2 * 2


@all_workers
@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize("bad", [0, 1, 21, 39])
@pytest.mark.parametrize("cause", ["NaN", "axes", "No such file|cannot find"])
def test_an_error_names_the_file_and_leaves_exactly_the_earlier_ones(workers, bad, cause):
    paths, images = named(40), list(STACK / 255)
    later = paths[bad + 1 :: 2]
    for path in later:
        Path(path).write_bytes(b"old")
    if cause == "NaN":
        images[bad][1, 1] = np.nan
    elif cause == "axes":
        images[bad] = images[bad][0, 0]
    else:
        paths[bad] = f"absent/{paths[bad]}"
    with pytest.raises((sgi_fast.SgiError, FileNotFoundError), match=cause) as caught:
        sgi_fast.imwrite_batch(paths, images, workers=workers, dtype="uint8")
    assert paths[bad] in str(caught.value)
    assert f"{bad} {'image was' if bad == 1 else 'images were'} written" in str(caught.value)
    assert_written(paths[:bad], STACK, later)
    assert all(Path(path).read_bytes() == b"old" for path in later)


@all_workers
@pytest.mark.usefixtures("any_size")
def test_the_frames_before_a_generators_error_are_written(workers):
    def failing():
        yield from STACK[:21]
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine") as caught:
        sgi_fast.imwrite_batch("%d.rgb", failing(), workers=workers, start=0)
    assert "21 images were written" in caught.value.__notes__[0]
    assert_written(named(21), STACK)


@pytest.mark.usefixtures("any_size")
def test_ctrl_c_leaves_the_first_files_and_no_thread():
    def interrupted():
        yield from itertools.islice(itertools.cycle(STACK), 100)
        raise KeyboardInterrupt

    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        sgi_fast.imwrite_batch("%d.rgb", interrupted(), workers=2, start=0)
    assert threading.active_count() == threads
    assert len(os.listdir()) > 30
    assert_written(named(len(os.listdir())), STACK)


@pytest.mark.usefixtures("any_size")
def test_no_image_is_held_after_an_error():
    images = [np.full((2, 2), np.nan) for _ in range(40)]
    held = list(map(weakref.ref, images))
    gc.disable()
    try:
        with pytest.raises(sgi_fast.SgiError):
            sgi_fast.imwrite_batch("%d.rgb", images, workers=2, dtype="uint8")
        del images
        assert not any(each() is not None for each in held)
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("targets", "images", "options", "error", "words"),
    [
        (named(2), STACK[:3], {}, sgi_fast.SgiError, "paths is 2, .* images is 3"),
        (named(3), list(STACK[:2]), {}, sgi_fast.SgiError, "paths is 3, .* images is 2"),
        (["a", "b", "a"], iter(STACK), {}, sgi_fast.SgiError, "^a: .*twice"),
        (["a", "b", "./a"], STACK[:3], {}, sgi_fast.SgiError, "twice, the first time as a"),
        (["x.a", "x.r"], STACK[:2], {}, sgi_fast.SgiError, "twice"),
        (["x.g.Z", "x.a"], STACK[:2], {}, sgi_fast.SgiError, "twice"),
        (["x.a", "x.a.gz"], STACK[:2], {}, sgi_fast.SgiError, "twice"),
        ("plain.rgb", STACK, {}, sgi_fast.SgiError, "plain.rgb: .*%04d"),
        ("%d.rgb", STACK[0, 0], {}, sgi_fast.SgiError, "imwrite writes a single image"),
        ("%d.rgb", noise(8, 8, 3), {}, sgi_fast.SgiError, 'single image.*layout="hwc"'),
        ("%d.rgb", noise(20, 30, 1), {}, sgi_fast.SgiError, "single image"),
        ("%d.png", STACK, {}, sgi_fast.SgiError, '^1.png: .*format="sgi"'),
        ("%d.rgb", noise(2, 3, 20, 30), {}, sgi_fast.SgiError, '^1.rgb: .*layout="chw"'),
        ("%d.rgb", np.ma.masked_less(STACK, 99), {}, sgi_fast.SgiError, "^1.rgb: .*masked"),
        ("%d.rgb", "a.rgb", {}, TypeError, "iterable of images"),
        ({"a", "b"}, STACK[:2], {}, TypeError, "not set"),
        (named(2), STACK[:2], {"start": 5}, TypeError, "start"),
        ("%d.rgb", STACK, {"start": 1.5}, TypeError, "start"),
        ("%d.rgb", STACK, {"workers": 0}, ValueError, "workers"),
        ("%d.rgb", STACK, {"colour": 1}, TypeError, "unknown option"),
    ],
)
def test_what_is_refused_before_anything_is_written(targets, images, options, error, words):
    with pytest.raises(error, match=words):
        sgi_fast.imwrite_batch(targets, images, **options)
    assert os.listdir() == []


@pytest.mark.parametrize(
    ("paths", "count", "words"),
    [
        (named(20), 21, "more images"),
        (named(21), 20, "20.rgb: .*no image"),
        ([*named(20), "3.rgb"], 21, "3.rgb: .*twice"),
    ],
)
def test_with_iterators_those_faults_are_found_on_the_way(paths, count, words):
    with pytest.raises(sgi_fast.SgiError, match=f"{words}.* 20 images were written"):
        sgi_fast.imwrite_batch(iter(paths), iter(STACK[:count]), workers=2)
    assert_written(named(20), STACK)


@posix_only
def test_links_cannot_make_one_frame_overwrite_another():
    os.symlink("0.rgb", "1.rgb")
    os.symlink(".", "here")
    for paths in named(2), ["0.rgb", "here/0.rgb"]:
        with pytest.raises(sgi_fast.SgiError, match="twice"):
            sgi_fast.imwrite_batch(paths, STACK[:2])
    assert not os.path.exists("0.rgb")
    with pytest.raises(sgi_fast.SgiError, match=r"1\.rgb: .*twice"):
        sgi_fast.imwrite_batch("%d.rgb", STACK[:2], start=0)
    assert_written(["0.rgb"], STACK, ["1.rgb", "here"])


def permissions(path):
    status = os.stat(path)
    attributes = os.listxattr(path) if hasattr(os, "listxattr") else []
    values = {name: os.getxattr(path, name) for name in attributes}
    return os.path.islink(path), status.st_mode, status.st_uid, status.st_gid, values


@posix_only
@pytest.mark.parametrize("old", ["none", "private", "link", "attribute", "owner", "read-only"])
def test_a_file_is_replaced_as_imwrite_replaces_it(old):
    def outcome(path, write):
        if old == "link":
            os.symlink(f"{path}.real", path)
        if old != "none":
            Path(path).write_bytes(b"old")
            os.chmod(path, 0o440 if old == "read-only" else 0o640)
        if old == "owner" and os.geteuid() == 0:
            os.chown(path, 12, 34)
        if old == "attribute" and hasattr(os, "setxattr"):
            try:
                os.setxattr(path, "user.shot", b"7")
            except OSError as error:
                assert error.errno == errno.ENOTSUP  # noqa: PT017
        try:
            write(path)
        except PermissionError:
            assert old == "read-only"
        return permissions(path), Path(path).read_bytes()

    def in_a_batch(path):
        sgi_fast.imwrite_batch(["before", path, "after"], STACK[:3])

    assert outcome("a", in_a_batch) == outcome("b", lambda path: sgi_fast.imwrite(path, STACK[1]))
    assert not [name for name in os.listdir() if name.startswith(".")]


def test_results_in_place_of_images_get_advice():
    paths = sgi_fast.imwrite_batch("in%d.sgi", STACK[:2])
    with pytest.raises(sgi_fast.SgiError, match=r"^out1\.sgi: .*result\.image"):
        sgi_fast.imwrite_batch("out%d.sgi", sgi_fast.iter_images(paths))


@all_workers
def test_a_list_of_its_own_kind_may_refill_one_array(workers):
    class Refilling(list):
        def __iter__(self):
            frame = np.empty_like(self[0])
            for number in range(len(self)):
                frame[...] = self[number]
                yield frame

    assert_written(sgi_fast.imwrite_batch("%d.rgb", Refilling(STACK), workers=workers), STACK)


def test_the_layout_accepts_a_stack_of_narrow_frames():
    stack = noise(16, 16, 3)
    assert_written(sgi_fast.imwrite_batch("%d.rgb", stack, layout="hwc"), stack)


def test_large_images_are_written_at_the_same_time(monkeypatch):
    both, real = threading.Barrier(2, timeout=60), output.stage

    def stage(*arguments):
        both.wait()
        real(*arguments)

    monkeypatch.setattr(output, "stage", stage)
    images = noise(4, 300, 300)
    assert_written(sgi_fast.imwrite_batch("%d.rgb", images, workers=2), images)


@all_workers
@pytest.mark.usefixtures("any_size")
def test_a_generator_may_change_the_working_directory(tmp_path, workers):
    def wandering():
        for number, image in enumerate(STACK):
            os.chdir(tmp_path / "elsewhere" if number % 2 else tmp_path)
            yield image

    os.mkdir("elsewhere")
    assert sgi_fast.imwrite_batch("%d.rgb", wandering(), workers=workers, start=0) == named(40)
    assert os.listdir() == []
    os.chdir(tmp_path)
    assert_written(named(40), STACK, ["elsewhere"])


@posix_only
def test_absolute_paths_need_no_working_directory(tmp_path):
    os.mkdir("gone")
    os.chdir("gone")
    os.rmdir(tmp_path / "gone")
    sgi_fast.imwrite_batch(tmp_path / "%d.rgb", STACK[:2], start=0)
    os.chdir(tmp_path)
    assert_written(named(2), STACK)


@pytest.mark.parametrize("paths", [["a.rgb", "A.rgb"], ["\xe9.rgb", "e\u0301.rgb"]])
def test_two_spellings_are_refused_only_where_they_are_one_file(monkeypatch, paths):
    Path(paths[0]).touch()
    if not os.path.exists(paths[1]):
        assert_written(sgi_fast.imwrite_batch(paths, STACK[:2]), STACK)
        monkeypatch.setattr(os.path, "samefile", lambda *paths: True)  # as on macOS
    with pytest.raises(sgi_fast.SgiError, match="twice"):
        sgi_fast.imwrite_batch(paths, STACK[2:4])
    assert not np.array_equal(sgi_fast.imread(paths[0]), STACK[3])


def test_the_names_of_planes_are_separate_files_unless_they_belong_to_one_image():
    paths = ["x.r", "x.g", "x.b"]
    assert_written(sgi_fast.imwrite_batch(paths, STACK[:3]), STACK)
    sgi_fast.imwrite("y.a", STACK[0])
    with pytest.raises(sgi_fast.SgiError, match="twice"):
        sgi_fast.imwrite_batch(["y.r", "y.g"], STACK[1:3])
    same(sgi_fast.imread("y.a"), STACK[0])


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize("is_after", [False, True])
@pytest.mark.parametrize("stopped", [0, 7, 39])
def test_an_interrupt_at_a_rename_leaves_exactly_the_first_files(monkeypatch, stopped, is_after):
    real = os.replace

    def replace(partial, path):
        is_stopped = os.path.basename(path) == f"{stopped}.rgb"
        if is_after or not is_stopped:
            real(partial, path)
        if is_stopped:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        sgi_fast.imwrite_batch("%d.rgb", STACK, workers=3, start=0)
    assert_written(named(stopped + is_after), STACK)


def test_an_error_keeps_an_absolute_path_whole(tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        sgi_fast.imwrite_batch([path := str(tmp_path / "absent" / "x.rgb")], STACK[:1])
    assert caught.value.filename == path


@pytest.mark.parametrize("allowed", [0, 1])
def test_the_caller_writes_when_no_thread_can_start(monkeypatch, allowed):
    real, starts = threading.Thread.start, itertools.count()

    def start(thread):
        if next(starts) >= allowed:
            raise RuntimeError("can't start new thread")
        real(thread)

    monkeypatch.setattr(threading.Thread, "start", start)
    monkeypatch.setattr(writing, "LEAST_FOR_A_WORKER", 1)
    assert sgi_fast.imwrite_batch(named(40), STACK, workers=3) == named(40)
    assert_written(named(40), STACK)


def test_the_call_waits_for_a_task_that_a_worker_took_although_submitting_failed(monkeypatch):
    """submit queues a task before it starts a thread for it, so it can fail and still run it."""
    real_submit, real_stage = writing.ThreadPoolExecutor.submit, output.stage
    is_taken = threading.Event()

    def submit(pool, *task):
        real_submit(pool, *task)
        is_taken.wait(60)
        raise RuntimeError("can't start new thread")

    def stage(*arguments):
        if not is_taken.is_set():
            is_taken.set()
            time.sleep(0.1)  # Only a call that fails to wait gets to the next image by then.
        real_stage(*arguments)

    def frames():
        yield STACK[0]
        assert os.listdir() == ["0.rgb"]

    monkeypatch.setattr(writing.ThreadPoolExecutor, "submit", submit)
    monkeypatch.setattr(output, "stage", stage)
    monkeypatch.setattr(writing, "LEAST_FOR_A_WORKER", 1)
    assert sgi_fast.imwrite_batch("%d.rgb", frames(), workers=2, start=0) == ["0.rgb"]
