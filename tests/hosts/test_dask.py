import zipfile

import numpy as np
import pytest
from handmade import noise, picture, same, sgi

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
            imread("zip://*.rgb", storage_options={"fo": str(frames / "all.zip")}),
        ):
            same(client.compute(stack).result(), FRAMES)
        part = imread(f"zip://*.rgb::{frames}/all.zip", rows=slice(3, 5))
        same(client.compute(part).result(), FRAMES[:, 3:5])
