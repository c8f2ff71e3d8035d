"""fsspec's OpenFile as a target, in memory and on the local disk."""

import contextlib
import gzip
import os
import subprocess
import threading

import pytest
from children import python_command
from handmade import noise, same

import sgi_fast

fsspec = pytest.importorskip("fsspec")
STACK = noise(6, 5, 7, 3)
IMAGE = STACK[0]


@pytest.fixture(params=["memory://", "file://"])
def folder(request, tmp_path):
    yield request.param + tmp_path.as_posix()
    if request.param == "memory://" and (memory := fsspec.filesystem("memory")).exists(tmp_path):
        memory.rm(tmp_path.as_posix(), recursive=True)


def contents(url):
    with fsspec.open(url) as file:
        return file.read()


@pytest.mark.parametrize(
    ("name", "opening", "undo", "options"),
    [
        ("x.rgb", {}, bytes, {}),
        ("x.p", {}, bytes, {"format": "scmi"}),
        ("x.rgb.gz", {}, gzip.decompress, {}),
        ("x.rgb.gz", {"compression": "infer"}, gzip.decompress, {}),
        ("x.rgb", {"compression": "gzip"}, gzip.decompress, {}),
    ],
)
def test_the_suffix_counts_as_for_a_path(folder, name, opening, undo, options):
    sgi_fast.imwrite(fsspec.open(f"{folder}/{name}", "wb", **opening), IMAGE)
    assert undo(contents(f"{folder}/{name}")) == sgi_fast.encode(IMAGE, **options)


@pytest.mark.parametrize(
    ("name", "mode", "image", "words"),
    [
        ("x.rgb", "wb", IMAGE * 1.0, "must run from 0 to 1"),
        ("x.rgb", "wb", noise(3, 20, 30), "layout"),
        ("x.png", "wb", IMAGE, "format"),
        ("x.rgb", "rb", IMAGE, '"wb"'),
        ("x.rgb", "wt", IMAGE, '"wb"'),
    ],
)
def test_a_refusal_leaves_the_target_alone(folder, name, mode, image, words):
    with fsspec.open(url := f"{folder}/{name}", "wb") as file:
        file.write(b"old")
    with pytest.raises(sgi_fast.SgiError, match=f"{name}: .*{words}"):
        sgi_fast.imwrite(fsspec.open(url, mode), image, dtype="uint8")
    with pytest.raises(sgi_fast.SgiError, match=f"{name}: .*{words}"):
        sgi_fast.imwrite_batch([fsspec.open(url, mode)], [image], dtype="uint8")
    assert contents(url) == b"old"


@pytest.mark.parametrize("workers", [1, 3])
def test_a_batch(folder, workers):
    targets = fsspec.open_files(f"{folder}/f*.rgb", "wb", num=len(STACK))
    paths = sgi_fast.imwrite_batch(targets, iter(STACK), workers=workers)
    assert paths == [target.path for target in targets]
    assert [contents(each.full_name) for each in targets] == list(map(sgi_fast.encode, STACK))
    with pytest.raises(sgi_fast.SgiError, match="twice"):
        sgi_fast.imwrite_batch([targets[0], fsspec.open(targets[0].full_name, "wb")], STACK[:2])


def test_the_workers_overlap_their_requests(monkeypatch):
    memory, three = fsspec.filesystem("memory"), threading.Barrier(3, timeout=60)
    real = type(memory)._open

    def slow_open(*arguments, **options):
        three.wait()
        return real(*arguments, **options)

    monkeypatch.setattr(type(memory), "_open", slow_open)
    targets = fsspec.open_files("memory://overlap/*.rgb", "wb", num=6)
    sgi_fast.imwrite_batch(targets, STACK, workers=3)
    assert len(memory.find("/overlap")) == 6
    memory.rm("/overlap", recursive=True)


def test_a_local_file_is_replaced_as_a_path_is(tmp_path):
    sgi_fast.imwrite(tmp_path / "x.rgb", IMAGE)
    os.link(tmp_path / "x.rgb", tmp_path / "old.rgb")
    os.link(tmp_path / "x.rgb", tmp_path / "x.rgb.gz")
    for name in "x.rgb", "x.rgb.gz", "x.a":
        sgi_fast.imwrite(fsspec.open(tmp_path / name, "wb", compression="infer"), STACK[1])
        same(sgi_fast.imread(tmp_path / name), STACK[1])
    same(sgi_fast.imread(tmp_path / "old.rgb"), IMAGE)


def test_a_failed_upload_leaves_the_old_file(monkeypatch):
    """Opening a file in memory for writing empties it, as closing one commits it in a store."""

    def fail(*arguments):
        raise OSError("the connection broke")

    (memory := fsspec.filesystem("memory")).pipe_file("/failing.rgb", b"old")
    monkeypatch.setattr("fsspec.implementations.memory.MemoryFile.write", fail)
    with contextlib.suppress(OSError):
        sgi_fast.imwrite(fsspec.open("memory://failing.rgb", "wb"), IMAGE)
    assert memory.cat("/failing.rgb") in (b"old", sgi_fast.encode(IMAGE))
    memory.rm("/failing.rgb")


def test_a_batch_takes_turns_on_the_one_connection_of_ftp(tmp_path):
    pytest.importorskip("pyftpdlib")
    script = """
        import sys
        from pyftpdlib import authorizers, handlers, servers
        handlers.FTPHandler.authorizer = users = authorizers.DummyAuthorizer()
        users.add_user("me", "word", sys.argv[1], perm="elradfmw")
        server = servers.FTPServer(("127.0.0.1", 0), handlers.FTPHandler)
        print(server.address[1], flush=True)
        server.serve_forever()
    """
    with subprocess.Popen(python_command(script, tmp_path), stdout=subprocess.PIPE) as server:
        try:
            url = f"ftp://me:word@127.0.0.1:{int(server.stdout.readline())}/*.rgb"
            targets = fsspec.open_files(url, "wb", num=len(STACK), skip_instance_cache=True)
            sgi_fast.imwrite_batch(targets, STACK, workers=3)
        finally:
            server.kill()
    same(sgi_fast.imread_batch(sorted(tmp_path.iterdir())), STACK)


def test_appending_keeps_the_earlier_images(tmp_path):
    for image in STACK:
        sgi_fast.imwrite(fsspec.open(tmp_path / "x.rgb", "ab"), image)
    assert (tmp_path / "x.rgb").read_bytes() == b"".join(map(sgi_fast.encode, STACK))


def test_four_files_need_a_path():
    with pytest.raises(sgi_fast.SgiError, match=r"x\.a: .*only to a path"):
        sgi_fast.imwrite(fsspec.open("memory://x.a", "wb"), IMAGE)
    assert not fsspec.filesystem("memory").exists("x.a")
