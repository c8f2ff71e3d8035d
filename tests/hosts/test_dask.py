import http.server
import threading
import zipfile
from functools import partial

import numpy as np
import pytest
from handmade import noise, picture, same, sgi, tar_of

import sgi_fast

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
            imread("zip://*.rgb", storage_options={"fo": str(frames / "all.zip")}),
        ):
            same(client.compute(stack).result(), FRAMES)
        part = imread(f"zip://*.rgb::{frames}/all.zip", rows=slice(3, 5))
        same(client.compute(part).result(), FRAMES[:, 3:5])


@pytest.mark.parametrize("suffix", ["tar", "tar.gz"])
@pytest.mark.parametrize("rows", [slice(None), None])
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


def test_a_web_server_without_range_requests(tmp_path):
    images = noise(2, 1080, 1920, 3)
    for number, image in enumerate(images):
        (tmp_path / f"{number}.rgb").write_bytes(sgi(image, False))
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}"
            same(imread(f"{url}/*.rgb").compute(), images)
            same(imread([f"{url}/1.rgb?key=1"], rows=slice(4)).compute(), images[1:, :4])
        finally:
            server.shutdown()


def test_a_long_list_is_one_layer_and_one_frame_reads_one_chunk(frames):
    paths = [f"{frames}/absent{n}.rgb" for n in range(20_000)]
    paths[0] = f"{frames}/frame0.rgb"
    paths[9000:9004] = [f"{frames}/frame{n}.rgb" for n in range(4)]
    stack = imread(paths, files_per_chunk=4)
    assert len(stack.dask.layers) == 1
    same(stack[9002].compute(), FRAMES[2])


def test_an_error_names_the_member_of_the_archive(tmp_path):
    (tmp_path / "t.tar").write_bytes(tar_of([sgi(FRAMES[0]), b"junk"]))
    with pytest.raises(sgi_fast.UnknownFormatError, match=r"^1\.rgb: "):
        imread(f"tar://*.rgb::{tmp_path}/t.tar").compute()
