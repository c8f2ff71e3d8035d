import io
import json
import os
import tarfile
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import unix_compress
from children import posix_only
from handmade import noise, same, sgi

import sgi_fast
from sgi_fast.search import spool

FRAMES = noise(12, 4, 9, 3)
FILES = {f"shot/f{n}.rgb": sgi(FRAMES[n]) for n in (3, 10, 0, 1, 2, 4, 5, 6, 7, 8, 9, 11)}
KINDS = ["zip", "tar", "tar.gz", "tar.bz2", "tar.xz", "tar.Z"]
WHEN = 700_000_000


def pack(kind, files):
    if kind == "zip":
        with zipfile.ZipFile("all.zip", "w") as archive:
            for name, data in files.items():
                # zipfile would change backslashes on Windows, and mark the name as one from DOS.
                info = zipfile.ZipInfo()
                info.filename, info.create_system = name, 3
                archive.writestr(info, data, zipfile.ZIP_DEFLATED)
        return "all.zip"
    with tarfile.open(f"all.{kind}", "w:" + kind[4:].replace("Z", "")) as archive:
        for name, data in files.items():
            (info := tarfile.TarInfo(name)).mtime = WHEN
            if isinstance(data, str):
                info.type, info.linkname, data = tarfile.SYMTYPE, data, b""
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    if kind == "tar.Z":
        Path("all.tar.Z").write_bytes(unix_compress.compress(Path("all.tar.Z").read_bytes()))
    return f"all.{kind}"


@pytest.fixture(autouse=True)
def small_spool_that_leaves_nothing(monkeypatch, tmp_path_factory):
    monkeypatch.setattr(spool, "ROOM", 2500)
    monkeypatch.setattr(tempfile, "tempdir", str(folder := tmp_path_factory.mktemp("spool")))
    yield
    assert os.listdir(folder) == []


@pytest.mark.parametrize("kind", KINDS)
def test_every_command_takes_an_archive(run, kind):
    planes = {f"set.{c}": FRAMES[0, :, :, n].tobytes() for n, c in enumerate("rgb")}
    name = pack(kind, {"set.a": b"   9   4    ", **FILES, "notes.txt": b"notes", **planes})
    assert f"{name}/shot/f10.rgb: SGI, 9x4" in run("info", name).out
    assert "13 files: 13 ok, 0 damaged" in run("check", name).out
    assert "drew 13 images on 1 page, 0 damaged, 1 ignored" in run("sheet -o s.png", name).out
    workers = 2 if kind == "tar.gz" else 1  # Workers must find the temporary files too.
    done = run("convert -o out --to npy --verify --json --keep-times --workers", workers, name)
    assert (done.status, "13 files, 0 skipped, 0 failed, 1 ignored" in done.err) == (0, True)
    same(np.stack([np.load(f"out/shot/f{n}.npy") for n in range(12)]), FRAMES)
    same(np.load("out/set.npy"), FRAMES[0])
    assert kind == "zip" or os.path.getmtime("out/set.npy") == WHEN
    assert sum("sha256" in json.loads(line) for line in done.out.splitlines()) == 13
    piped = run("convert -o - --to sgi --exclude set.*", name).data
    same(np.stack(list(sgi_fast.iter_frames(piped))), FRAMES)


@pytest.mark.parametrize("kind", ["zip", "tar", "tar.gz"])
def test_no_name_and_no_link_leads_outside_the_output(run, kind, tmp_path):
    data = sgi(FRAMES[0])
    files = dict.fromkeys(
        ["../up.rgb", "a/../../up2.rgb", "..\\up3.rgb", f"{tmp_path}/abs.rgb"], data
    )
    files |= {} if kind == "zip" else {"door": "..", "x.rgb": "../outside.rgb"}
    Path("outside.rgb").write_bytes(data)
    done = run("convert -o deep/out --to npy", pack(kind, files | {"door/in.rgb": data}))
    assert (done.status, done.err.count("would lead outside")) == (1, 1 if kind == "zip" else 3)
    written = sorted(path.relative_to("deep/out").as_posix() for path in Path().rglob("*.npy"))
    # unzip drops each "..", and tar refuses to write through a link that goes up.
    inside = ["up.npy", "a/up2.npy", "door/in.npy"] if kind == "zip" else []
    absolute = tmp_path.as_posix().lstrip("/").replace(":", "_")
    assert written == sorted([*inside, f"{absolute}/abs.npy"])
    assert kind == "zip" or "door/in.rgb: the member is in a folder whose name" in done.err


def test_an_archive_in_a_folder_is_passed_over(run):
    pack("tar", FILES)
    assert "all.tar: ignored: the file is a tar archive" in run("check . -v").out


@pytest.mark.parametrize("fault", ["cut", "header"])
def test_a_damaged_compressed_tar_fails_and_keeps_what_came_before(run, fault):
    import gzip

    data = Path(
        pack("tar", {f"{n}.rgb": sgi(noise(99, 99, seed=n)) for n in range(9)})
    ).read_bytes()
    packed = gzip.compress(data.replace(b"7.rgb", b"?.rgb") if fault == "header" else data)
    Path("x.tgz").write_bytes(packed[:-9999] if fault == "cut" else packed)
    done = run("convert x.tgz -o out --to npy")
    assert (done.status, "x.tgz: " in done.err) == (1, True)
    same(np.load("out/0.npy"), noise(99, 99))


def test_max_bytes_bounds_what_is_unpacked(run):
    name = pack(
        "tar.gz", {"bomb.rgb": FILES["shot/f0.rgb"] + bytes(2 << 20), "log": b"x" * (2 << 20)}
    )
    done = run("convert -o out --max-bytes 999", name)
    assert ("--max-bytes none" in done.err, "1 failed, 1 ignored" in done.out) == (True, True)


@pytest.fixture
def shot(put):
    for number in (5, 6, 7, 10):
        put(f"shot.{number:04}.sgi", sgi(FRAMES[number]))


def test_a_gap_fails_a_pattern_and_is_a_warning_where_files_are_joined(run, shot):
    done = run("convert shot.####.sgi --to sgi -o -")
    assert (done.status, done.data, "lacks frames 8-9" in done.err) == (1, b"", True)
    done = run("convert shot.%04d.sgi --frames 5-7x2 --to sgi -o -")
    assert (done.status, "lacks" in done.err) == (0, False)
    same(np.stack(list(sgi_fast.iter_frames(done.data))), FRAMES[[5, 7]])
    for source in (".", "*.sgi"):
        done = run(f"convert {source} --to sgi -o -")
        assert (done.status, "warning" in done.err, "lacks frames 8-9" in done.err) == (
            0,
            True,
            True,
        )
    assert run("convert *.sgi -o out --to npy").err == ""


def test_numbered_outputs(run, put, shot):
    put("film.rgb", b"".join(map(sgi, FRAMES[:3])))
    put("still.rgb", sgi(FRAMES[0]))
    for sources, numbers, frames in (
        ("shot.*.sgi", [5, 6, 7, 10], [5, 6, 7, 10]),
        ("still.rgb shot.0007.sgi", [1, 2], [0, 7]),
        ("film.rgb", [1, 2, 3], [0, 1, 2]),
    ):
        folder = f"to{len(numbers)}"
        assert run(f"convert {sources} -o {folder}/out.%05d.npy").status == 0
        assert sorted(os.listdir(folder)) == [f"out.{number:05}.npy" for number in numbers]
        same(np.stack([np.load(f"{folder}/out.{n:05}.npy") for n in numbers]), FRAMES[frames])
    os.unlink("to3/out.00003.npy")
    assert run("convert film.rgb -o to3/out.#####.npy --skip-existing").status == 0
    same(np.load("to3/out.00003.npy"), FRAMES[2])
    assert "several images" in run("convert film.rgb still.rgb -o both.%d.npy").err
    assert (run("convert still.rgb -o take#2.npy").status, os.path.exists("take#2.npy")) == (
        0,
        True,
    )


def test_a_list_of_frames(run, shot):
    done = run("convert shot.@@@@.sgi --frames 10,5-6,6 --to sgi -o -")
    assert (done.status, "lacks" in done.err) == (0, False)
    same(np.stack(list(sgi_fast.iter_frames(done.data))), FRAMES[[10, 5, 6, 6]])
    assert run("convert shot.#.sgi --frames 10,5-6,6 -o out/f.%d.npy").status == 0
    assert sorted(os.listdir("out")) == ["f.10.npy", "f.5.npy", "f.6.npy"]
    assert "lacks frames 4, 8-9" in run("check shot.#.sgi --frames 4,6-9").err
    assert [run("check shot.#.sgi --frames", text).status for text in ("5,", "1-9x0")] == [2, 2]


def test_files_with_another_padding_get_a_warning(run, put, shot):
    put("shot.6.sgi", sgi(FRAMES[0]))
    done = run("check shot.####.sgi --frames 5-7")
    assert (done.status, "checked 3 files" in done.out) == (0, True)
    assert "warning: shot.####.sgi: files whose numbers have another padding" in done.err


@pytest.mark.parametrize(
    ("source", "numbers"),
    [
        ("a.####_v2.rgb", [1001, 1002]),
        ("a.*_v2.rgb", [1001, 1002]),
        ("a.1001#_v2.rgb a.1002@@@@_v2.rgb", [1001, 1002]),
        ("a.1001#_v2.rgb ./a.1002#_v2.rgb", [1001, 1002]),
        ("a.%d_v2.rgb --frames 1002", [1002]),
        ("a.1001_v#.rgb", [2]),
    ],
)
def test_an_output_keeps_the_number_that_the_input_matched(run, put, source, numbers):
    for number in 1001, 1002:
        put(f"a.{number}_v2.rgb", sgi(FRAMES[0]))
    assert run(f"convert {source} -o out/b.####_v3.npy").status == 0
    assert sorted(os.listdir("out")) == [f"b.{number:04}_v3.npy" for number in numbers]


@posix_only
def test_a_followed_link_to_a_folder_above_gives_no_image_twice(run, put):
    for name in "top/beside.rgb", "top/in/a.rgb":
        put(name, sgi(FRAMES[0]))
    os.symlink("..", "top/in/up")
    assert run("check top/in").status == 1
    assert "2 files: 2 ok" in run("check top/in --follow-links").out
