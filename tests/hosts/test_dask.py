import gc
import os
import pickle
import weakref
import zipfile

import numpy as np
import pytest
from children import posix_only, python
from handmade import CASES, noise, picture, same, sgi, tar_of

import sgi_fast

dask = pytest.importorskip("dask")
fsspec = pytest.importorskip("fsspec")
distributed = pytest.importorskip("distributed")
imread = pytest.importorskip("sgi_fast.integrations.dask").imread

FRAMES = np.stack([picture(9, 40, 3, np.uint16, seed=n) for n in range(12)])


@pytest.fixture
def frames(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for number, frame in enumerate(FRAMES):
            (tmp_path / f"frame{number}.rgb").write_bytes(sgi(frame))
            archive.writestr(f"frame{number}.rgb", sgi(frame))
    (tmp_path / "all.tar").write_bytes(tar_of(map(sgi, FRAMES)))
    return tmp_path


def test_a_glob_comes_in_number_order_and_a_list_in_its_own(frames):
    stack = imread(frames / "frame*.rgb", files_per_chunk=5)
    assert stack.chunks == ((5, 5, 2), (9,), (40,), (3,))
    same(stack.compute(), FRAMES)
    listed = imread(
        [frames / "frame10.rgb", str(frames / "frame2.rgb")], channels=[1], rows=slice(2)
    )
    assert listed.numblocks[0] == 1
    same(listed.compute(), FRAMES[[10, 2], :2, :, 1])


def test_building_reads_one_header(frames):
    (frames / "frame0.rgb").write_bytes(sgi(FRAMES[0])[:512])
    (frames / "frame1.rgb").write_bytes(b"junk")
    (frames / "frame2.rgb").write_bytes(sgi(FRAMES[0, :5]))
    stack = imread(f"{frames}/frame*.rgb", files_per_chunk=1, dtype="uint8")
    assert (stack.shape, stack.dtype) == (FRAMES.shape, np.uint8)
    same(stack[3:].compute(), (FRAMES[3:] >> 8).astype(np.uint8))
    with pytest.raises(sgi_fast.SgiError, match=r"frame2\.rgb: .*\(5, 40, 3\).*\(9, 40, 3\)"):
        stack[2].compute()


def test_no_match_and_odd_names(tmp_path):
    for nothing in (f"{tmp_path}/*.rgb", []):
        with pytest.raises(FileNotFoundError):
            imread(nothing)
    sgi_fast.imwrite(tmp_path / "take[1].a", noise(2, 3, 3))
    same(imread(tmp_path / "take[1].a").compute()[0], noise(2, 3, 3))


@pytest.mark.slow
def test_a_cluster_of_two_processes_reads_local_files_and_a_zip(frames):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, processes=True, **options) as cluster,
        cluster.get_client() as client,
    ):
        assert len(client.nthreads()) == 2
        for stack in (
            imread(f"{frames}/frame*.rgb", files_per_chunk=2),
            imread(f"zip://*.rgb::{frames}/all.zip", files_per_chunk=2),
            imread(f"tar://*.rgb::{frames}/all.tar", files_per_chunk=2),
            imread(sgi_fast.find(frames / "all.zip"), files_per_chunk=2),
            imread(sgi_fast.find(frames / "all.tar")),
            imread(f"simplecache::file://{frames}/frame*.rgb", files_per_chunk=2),
            imread("zip://*.rgb", storage_options={"fo": str(frames / "all.zip")}),
        ):
            same(client.compute(stack).result(), FRAMES)
        one_of_two = imread([frames / "frame0.rgb", frames / "absent.rgb"])[0, 2:4]
        same(client.compute(one_of_two).result(), FRAMES[0, 2:4])
        part = imread(f"zip://*.rgb::{frames}/all.zip", rows=slice(3, 5))
        same(client.compute(part).result(), FRAMES[:, 3:5])


@pytest.mark.parametrize("suffix", ["tar", "tar.gz"])
@pytest.mark.parametrize("rows", [slice(None), None])
@pytest.mark.slow
def test_threads_never_mix_up_the_members_of_a_tar_archive(tmp_path, suffix, rows):
    images = noise(150, 64, 300)
    files = [sgi(image, False) for image in images]
    (tmp_path / f"t.{suffix}").write_bytes(tar_of(files, "w:gz" if "gz" in suffix else "w"))
    stack = imread(f"tar://*.rgb::{tmp_path}/t.{suffix}", files_per_chunk=2, rows=rows)
    same(stack.compute(scheduler="threads", num_workers=8), images)


def test_each_url_is_read_from_where_it_points(frames):
    for number in (1, 2):
        with zipfile.ZipFile(frames / f"z{number}.zip", "w") as archive:
            archive.writestr("f.rgb", sgi(FRAMES[number]))
    urls = [
        f"zip://f.rgb::{frames}/z1.zip",
        f"zip://f.rgb::{frames}/z2.zip",
        f"tar://7.rgb::{frames}/all.tar",
        frames / "frame5.rgb",
        f"simplecache::file://{frames}/frame4.rgb",
        f"simplecache::file://{frames}/frame3.rgb",
    ]
    same(imread(urls).compute(), FRAMES[[1, 2, 7, 5, 4, 3]])


def test_every_glob_character_and_the_order_of_a_list_of_globs(frames):
    same(imread(frames / "frame?.rgb").compute(), FRAMES[:10])
    same(imread(f"zip://frame[35].rgb::{frames}/all.zip").compute(), FRAMES[[3, 5]])
    (frames / "frame1x.rgb").mkdir()
    globs = [frames / "frame1?.rgb", frames / "frame7.rgb", frames / "frame[0-2].r*"]
    same(imread(globs).compute(), FRAMES[[10, 11, 7, 0, 1, 2]])
    with pytest.raises(FileNotFoundError):
        imread([frames / "frame1.rgb", frames / "take[1].rgb"]).compute()


def test_a_long_list_is_one_layer_and_one_frame_reads_one_file(frames):
    paths = [f"{frames}/absent{n}.rgb" for n in range(20_000)]
    paths[0] = f"{frames}/frame0.rgb"
    paths[9002] = f"{frames}/frame2.rgb"
    stack = imread(paths)
    assert (len(stack.dask.layers), stack.chunksize[0]) == (1, 64)
    same(stack[9002].compute(), FRAMES[2])
    same(stack[9002][2:5, 7].compute(), FRAMES[2, 2:5, 7])


@pytest.mark.parametrize("options", [{}, {"layout": "chw"}, {"rows": slice(7, 0, -1), "mode": "L"}])
def test_any_index_gives_what_numpy_gives(frames, options):
    stack = imread(frames / "frame%d.rgb", files_per_chunk=5, **options)
    whole = sgi_fast.imread_batch([sgi(frame) for frame in FRAMES], **options)
    s = np.s_
    for key in (
        *(s[5], s[-1, 2], s[3:9:2, 1:3, 4:8], s[::-3], s[2, ::-1, ::-2], s[4:4], s[..., 1]),
        *(s[[7, 1]], s[1, [2, 0]], s[None, 6, :, None], s[2:7, :, [3, 1]], s[:, 1, 2]),
        *(s[:, 3:3], s[:, :, 2:2], s[-2:, -1, -3:], s[::-1, ::-1, ::-1], s[0, 0, 0]),
    ):
        same(np.asarray(stack[key].compute()), whole[key])


def test_a_crop_reads_only_its_rows_and_still_checks_the_frame(frames):
    (frames / "frame1.rgb").write_bytes(sgi(FRAMES[1], False)[:-9])  # its top row is cut
    (frames / "frame2.rgb").write_bytes(sgi(np.tile(FRAMES[2], (2, 1, 1))))
    (frames / "frame3.rgb").write_bytes(sgi((FRAMES[3] >> 8).astype(np.uint8)))
    stack = imread(frames / "frame*.rgb")
    same(stack[1, 1:].compute(), FRAMES[1, 1:])
    same(imread(frames / "frame*.rgb", columns=slice(5))[1, 1:].compute(), FRAMES[1, 1:, :5])
    for part, cause in (stack[2, 1:], "18, 40, 3"), (stack[3], "uint8"), (stack[3, 1:], "uint8"):
        with pytest.raises(sgi_fast.SgiError, match=cause):
            part.compute()


def test_local_names_mean_what_they_mean_to_find(frames, monkeypatch):
    (frames / "._frame1.rgb").write_bytes(b"\0\5\x16\7")
    folder = frames.rename(frames.with_name(f"{frames.name}[1]"))
    monkeypatch.chdir(folder)
    places = "*.rgb", ".", "all.zip", ["all.tar"], sgi_fast.find("all.tar"), folder / "*.rgb"
    stacks = list(map(imread, places))
    with pytest.raises(FileNotFoundError, match="fame"):
        imread(["frame*.rgb", "fame*.rgb"])
    with pytest.raises(FileNotFoundError, match="fame"):
        imread(["frame1.rgb", "zip://fame*::all.zip"])
    monkeypatch.chdir("/")
    for stack in stacks:
        same(stack.compute(), FRAMES)


def test_an_open_file_of_fsspec_is_a_source(frames):
    files = [fsspec.open(f"zip://frame{n}.rgb::{frames}/all.zip") for n in range(10)]
    same(sgi_fast.imread_batch(files, workers=2), FRAMES[:10])
    same(sgi_fast.imread(files[3], rows=slice(2)), FRAMES[3, :2])
    assert not any(file.fobjects for file in files)
    with pytest.raises(TypeError, match="'wb'"):
        sgi_fast.imread(fsspec.open(frames / "frame0.rgb", "wb"))
    same(sgi_fast.imread(frames / "frame0.rgb"), FRAMES[0])


def test_an_error_names_the_member_of_the_archive(tmp_path):
    (tmp_path / "t.tar").write_bytes(tar_of([sgi(FRAMES[0]), b"junk"]))
    with pytest.raises(sgi_fast.UnknownFormatError, match=r"^1\.rgb: "):
        imread(f"tar://*.rgb::{tmp_path}/t.tar").compute()


def pickled_tasks(stack):
    [optimized] = dask.optimize(stack)
    return [pickle.dumps(task) for task in dict(optimized.__dask_graph__()).values()]


@pytest.mark.parametrize("index", [np.s_[:], np.s_[::2, 1:3]])
def test_a_task_holds_only_its_own_files(frames, index):
    def tasks(count):
        later = [f"{frames}/absent{number:05}.rgb" for number in range(1, count)]
        return pickled_tasks(imread([frames / "frame0.rgb", *later])[index])

    few, many = tasks(640), tasks(6400)
    assert max(task.count(b"absent") for task in many) == 64
    assert max(map(len, many)) < max(map(len, few)) + 20
    assert sum(map(len, many)) < 10.1 * sum(map(len, few))


@pytest.mark.parametrize("listed", [False, True], ids=["glob", "list"])
def test_a_computation_lists_an_archive_once_and_then_lets_it_go(frames, monkeypatch, listed):
    archives, initialize = [], zipfile.ZipFile.__init__

    def recorded(archive, *arguments, **options):
        archives.append(weakref.ref(archive))
        initialize(archive, *arguments, **options)

    monkeypatch.setattr(zipfile.ZipFile, "__init__", recorded)
    names = [f"frame{number}.rgb" for number in range(12)] if listed else ["*.rgb"]
    stack = imread([f"zip://{name}::{frames}/all.zip" for name in names], files_per_chunk=1)
    assert len(archives) == 1
    same(stack.compute(scheduler="threads", num_workers=4), FRAMES)
    gc.collect()
    assert [archive() for archive in archives] == [None, None]


def test_damage_is_an_error_unless_it_is_accepted(frames):
    (frames / "frame1.rgb").write_bytes(sgi(FRAMES[1], replace={0: [0]}))
    with zipfile.ZipFile(frames / "two.zip", "w") as archive:
        for name in "frame0.rgb", "frame1.rgb":
            archive.write(frames / name, name)
    repaired = FRAMES[:2].copy()
    repaired[1, -1, :, 0] = 0
    for place in frames / "frame[01].rgb", f"zip://*::{frames}/two.zip":
        for index in np.s_[:], np.s_[:, 4:]:
            with pytest.raises(sgi_fast.CorruptImageError, match=r'frame1\.rgb: .*errors="'):
                imread(place)[index].compute()
            with pytest.warns(sgi_fast.SgiWarning, match=r"frame1\.rgb"):
                same(imread(place, errors="tolerant")[index].compute(), repaired[index])


def test_a_palette_is_read_when_the_array_is_built(tmp_path, monkeypatch):
    monkeypatch.chdir(CASES)
    expected = sgi_fast.imread("screen.sc", palette="screen.map")
    stack = imread("screen.sc", palette="screen.map")
    monkeypatch.chdir(tmp_path)
    same(stack[0].compute(), expected)


def test_query_planning_gives_the_same_pixels_and_keeps_arrays_apart(frames):
    if not hasattr(dask.array, "array_expr_enabled"):
        pytest.skip("this Dask has no query planning for arrays")
    script = """
        import dask.array, numpy as np
        from sgi_fast.integrations.dask import imread
        assert dask.array.array_expr_enabled()
        first, second = imread("frame[0-2].rgb"), imread("zip://frame[3-5].rgb::all.zip")
        np.savez("out", *dask.compute(first, second[1, 2:], second - first))
    """
    python(script, cwd=frames, env=os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"})
    expected = FRAMES[:3], FRAMES[4, 2:], FRAMES[3:6] - FRAMES[:3]
    with np.load(frames / "out.npz") as results:
        for result, image in zip(results.values(), expected, strict=True):
            same(result, image)


@pytest.mark.parametrize(
    "name", ["take#2.rgb", "100%d.rgb", "take[1].rgb", "bare", "a#/b.rgb", "x.a"]
)
def test_a_listed_file_need_not_exist_until_it_is_computed(frames, name):
    stack = imread([frames / "frame0.rgb", frames / name], dtype="uint8")
    with pytest.raises(FileNotFoundError):
        stack.compute()
    (frames / name).parent.mkdir(exist_ok=True)
    sgi_fast.imwrite(frames / name, FRAMES[1], dtype="uint8")
    same(stack.compute(), (FRAMES[:2] >> 8).astype(np.uint8))


def test_a_remote_glob_takes_hidden_files_only_if_it_begins_with_a_dot(frames):
    with zipfile.ZipFile(frames / "mac.zip", "w") as archive:
        archive.writestr("shot/1.rgb", sgi(FRAMES[1]))
        archive.writestr("shot/._1.rgb", sgi(FRAMES[2]))
    same(imread(f"zip://shot/*.rgb::{frames}/mac.zip").compute(), FRAMES[1:2])
    same(imread(f"zip://shot/.*.rgb::{frames}/mac.zip").compute(), FRAMES[2:3])


def test_a_listed_url_need_not_exist_either(frames):
    stack = imread([frames / "frame0.rgb", url := f"memory://{frames.name}/take[1].rgb"])
    fsspec.filesystem("memory").pipe_file(url, sgi(FRAMES[1]))
    same(stack.compute(), FRAMES[:2])


def test_a_gap_or_a_missing_archive_in_a_list_is_an_error_at_once(frames):
    (frames / "frame4.rgb").unlink()
    for name, cause in ("frame%d.rgb", "frames? 4"), ("none.zip", "none.zip"):
        with pytest.raises(FileNotFoundError, match=cause):
            imread([frames / "frame0.rgb", frames / name])


@pytest.mark.parametrize("name", ["shot.v1", "shot.0001", "shot.rgb", "shot.zip"])
@pytest.mark.parametrize("before", [1, 150])
def test_a_listed_folder_may_have_any_name(frames, name, before):
    (frames / name).mkdir()
    for number in 1, 2:
        (frames / name / f"{number}.rgb").write_bytes(sgi(FRAMES[number]))
    stack = imread([frames / "frame0.rgb"] * before + [frames / name])
    same(stack[before - 1 :].compute(), FRAMES[:3])


def test_a_listed_archive_may_have_any_other_name(frames):
    archive = (frames / "all.zip").rename(frames / "all.pk3")
    same(imread([frames / "frame0.rgb", archive])[1:].compute(), FRAMES)


def test_a_list_may_hold_the_printed_names_of_members(frames):
    names = list(map(str, sgi_fast.find(frames / "all.zip")))
    same(imread(names[::-1]).compute(), FRAMES[::-1])


@posix_only
def test_a_link_to_a_folder_gives_no_frame_twice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, name in enumerate(
        ["shots/a", "shots/v2/a", "shots/v10/a", "shots/.old/a", "far/a"]
    ):
        os.makedirs(os.path.dirname(name), exist_ok=True)
        sgi_fast.imwrite(f"{name}.rgb", FRAMES[number])
    os.symlink("v10", "shots/latest")
    for loop in "up", "round":
        os.symlink("..", f"shots/v2/{loop}")
    for pattern, numbers in {
        "shots/**/*.rgb": [0, 1, 2],
        "shots/**": [0, 1, 2],
        "sh*/**/a.rgb": [0, 1, 2],
        "shots/*/a.rgb": [1, 2],
        "shots/l*/a.rgb": [2],
        "shots/latest/*.rgb": [2],
    }.items():
        same(imread(pattern).compute(), FRAMES[numbers])
    os.symlink("../far", "shots/z")
    same(imread("shots/*/a.rgb").compute(), FRAMES[[1, 2, 4]])
    same(imread("shots/**/*.rgb").compute(), FRAMES[[0, 1, 2, 4]])  # as `find -L` lists them
    with pytest.raises(FileNotFoundError, match="nothing"):
        imread("shots/v*/nothing*.rgb")


def test_a_glob_through_folders_takes_an_img_set_once_and_enters_archives(tmp_path):
    images = noise(3, 4, 5, 3)
    (tmp_path / "a").mkdir()
    sgi_fast.imwrite(tmp_path / "a/set.a", images[0])
    (tmp_path / "a/two.tar").write_bytes(tar_of(map(sgi, images[1:])))
    same(imread(tmp_path / "**/*").compute(), images)
