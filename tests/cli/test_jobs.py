"""Three whole jobs, and the flags that they need: an archive, an edit in place, and a video."""

import gzip
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from children import tool
from handmade import FAULTS, both_depths, four_files, noise, picture, same, scmi, sgi

import sgi_fast

Image = pytest.importorskip("PIL.Image")
IMAGE = picture(6, 20)
LFS = b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n"


def snapshot(folder="."):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def archive(put):
    put("in/wing.rgb", sgi(IMAGE))
    put("in/deep/scan.SGI.gz", gzip.compress(sgi(picture(6, 20, 4, np.uint16))))
    put("in/map.p", scmi(IMAGE[:, :, 0], noise(256, 3)))
    four_files("in/four", IMAGE)
    strangers = {"n.R": b"x <- 1\n", "n.g": b"grammar n;\n", "Makefile.sgi": b"all:\n"}
    strangers |= {"._wing.rgb": b"\0\5\x16\7" + bytes(40), "thumb.rgb": b"P7 332\n", "m.a": b"hi"}
    for name, data in strangers.items():
        put(f"in/{name}", data)
    return list(strangers)


def test_checking_and_migrating_an_archive(run, put, archive):
    done = run("check in --verbose")
    assert done.status == 0
    assert all(f"{name}: ignored: the file is " in done.out for name in archive)

    ruined = {"a.RGB": (b"", "empty"), "b.rgba": (bytes(999), "zeros"), "c.Bw": (LFS, "Git LFS")}
    for name, (data, _) in ruined.items():
        put(f"in/bad/{name}", data)
    for line in ("check in", "convert in -o out --to tiff --verify"):
        done = run(line)
        assert (done.status, "6 ignored" in done.out) == (1, True)
        for (name, (_, cause)), error in zip(ruined.items(), done.err.splitlines(), strict=True):
            assert name in error
            assert cause in error
    assert sorted(snapshot("out")) == ["deep/scan.tiff", "four.tiff", "map.tiff", "wing.tiff"]

    os.unlink("out/wing.tiff")
    done = run("convert in -o out --to tiff --verify --skip-existing --exclude bad")
    assert (done.status, "converted 1 file, 3 skipped" in done.out) == (0, True)
    shutil.copy("out/map.tiff", "out/wing.tiff")
    done = run("convert in -o out --to tiff --verify --skip-existing --exclude bad")
    assert (done.status, "wing.tiff differ" in done.err) == (1, True)


def test_a_set_that_has_lost_a_file_is_not_passed_over(run):
    for letter in "ag":
        os.mkdir(letter)
        four_files(f"{letter}/x", IMAGE)
        os.unlink(f"{letter}/x.{letter}")
        done = run(f"check {letter}")
        assert (done.status, len(done.err.splitlines()), f"x.{letter}" in done.err) == (1, 1, True)


@pytest.mark.parametrize(
    "to", ["png", "webp", "npy", "pam", "sgi", "rgb.Z", "p", "img-rgb", "a.gz"]
)
def test_verify_accepts_what_is_exact(run, put, to):
    put("in/x.rgb", sgi(IMAGE))
    if "a" not in to and to != "img-rgb":
        put("in/grey.bw", sgi(IMAGE[:, :, 0]))
    assert run(f"convert in -o out --to {to} --verify --layout chw").status == 0


@pytest.mark.parametrize("flags", ["-o x.jpg", "-o x.webp --quality 90", "-o - --to jpg"])
def test_verify_fails_on_a_difference_and_leaves_nothing(run, put, flags):
    put("x.rgb", sgi(IMAGE))
    done = run(f"convert x.rgb --verify {flags}")
    assert (done.status, "differ" in done.err, list(snapshot())) == (1, True, ["x.rgb"])


def test_verify_reads_what_reached_the_disk(run, put, after_staging):
    put("x.rgb", sgi(IMAGE))
    after_staging(lambda partial: os.truncate(partial, 60))
    done = run("convert x.rgb -o x.png --verify")
    assert (done.status, "cannot read x.png" in done.err, list(snapshot())) == (1, True, ["x.rgb"])


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS syncs with another call")
@pytest.mark.parametrize(("name", "files"), [("x.png", 1), ("x.sgi", 1), ("x.a", 4)])
def test_an_output_is_synced_before_it_takes_its_name(run, put, monkeypatch, name, files):
    put("x.rgb", sgi(IMAGE))
    seen = []
    monkeypatch.setattr(os, "fsync", lambda file: seen.append(os.path.exists(name)))
    run(f"convert x.rgb -o {name}")
    run(f"convert x.rgb -o {name} --overwrite --no-sync")
    assert seen == [False] * files


def test_verbose_and_a_dry_run(run, put, archive):
    put("out/map.png", b"mine")
    before = snapshot()
    dry = run("convert in -o out --skip-existing --dry-run")
    assert (snapshot(), os.path.exists("out/deep")) == (before, False)
    real = run("convert in -o out --skip-existing --verbose")
    lines = real.out.replace(os.sep, "/").splitlines()
    would = [line.replace("written to", "would be written to") for line in lines]
    assert dry.out.replace(os.sep, "/").splitlines()[:-1] == would[:-1]
    assert "in/wing.rgb: written to out/wing.png" in lines
    assert "in/map.p: skipped: out/map.png exists" in lines
    assert "in/Makefile.sgi: ignored: the file is text" in lines
    assert "would convert 3 files, 1 skipped, 0 failed, 6 ignored" in dry.out


def test_editing_textures_and_putting_them_back(run, put):
    put("plane/wing.rgb", sgi(IMAGE, name=b"wing"))
    put("plane/wing.bw", sgi(IMAGE[:, :, 0]))
    put("plane/cockpit/mask.a", sgi(IMAGE[:, :, 1]))
    put("plane/tail.rgba.gz", gzip.compress(sgi(picture(6, 20, 4))))
    for name in ("splash.png", "logo.v2.png"):
        Image.fromarray(IMAGE).save(f"plane/{name}")
    assert run("convert plane -o plane --keep-suffix").status == 0
    Image.fromarray(~IMAGE).save("plane/wing.rgb.png")
    before = snapshot("plane")

    done = run("convert plane -o plane --to sgi --include *.*.png --drop-suffix --overwrite")
    assert (done.status, "converted 4 files" in done.out) == (0, True)
    after = snapshot("plane")
    assert sorted(after) == sorted(before)
    assert all(after[name] == before[name] for name in before if name.endswith(".png"))
    same(sgi_fast.imread("plane/wing.rgb"), ~IMAGE)
    same(sgi_fast.imread("plane/wing.bw"), IMAGE[:, :, 0])
    same(sgi_fast.imread("plane/cockpit/mask.a"), IMAGE[:, :, 1])
    same(sgi_fast.decode(gzip.decompress(after["tail.rgba.gz"])), picture(6, 20, 4))


def test_drop_suffix_never_overwrites_a_file_of_another_kind(run, put):
    put("in/photo.jpg", b"\xff\xd8\xff mine")
    Image.fromarray(IMAGE).save("in/photo.jpg.png")
    done = run("convert in -o in --to sgi --include *.png --drop-suffix --overwrite")
    assert (done.status, Path("in/photo.jpg").read_bytes()) == (1, b"\xff\xd8\xff mine")


@both_depths
def test_handing_film_frames_to_ffmpeg(put, tmp_path, dtype):
    frames = noise(12, 10, 16, 3, dtype=dtype)
    for number, frame in enumerate(frames, 1):
        put(f"frames/frame{number}.rgb", sgi(frame))
    command = sys.executable, "-m", "sgi_fast", "convert", tmp_path / "frames", "--to", "ppm"
    piped = subprocess.run([*command, "-o", "-"], capture_output=True, check=True).stdout
    raw = "-f", "rawvideo", "-pix_fmt", "rgb24" if dtype == np.uint8 else "rgb48le", "-"
    assert tool("ffmpeg", "-f", "image2pipe", "-i", "-", *raw, data=piped) == frames.tobytes()


def test_a_video_file_is_refused_with_the_recipe(run, put):
    put("a.rgb", sgi(IMAGE))
    for sources in ("a.rgb", "a.rgb a.rgb", ". --to png"):
        done = run(f"convert {sources} -o film.mp4")
        assert (done.status, "| ffmpeg" in done.err, os.listdir()) == (2, True, ["a.rgb"])


def test_a_file_of_several_images(run):
    source = shutil.copy(FAULTS / "three-frames.sgi", "film.sgi")
    frames = np.stack(list(sgi_fast.iter_frames(source)))
    assert run("convert film.sgi -o out/ --to npy").status == 0
    assert sorted(os.listdir("out")) == ["film.0001.npy", "film.0002.npy", "film.0003.npy"]
    same(np.stack([np.load(f"out/film.000{number}.npy") for number in (1, 2, 3)]), frames)
    assert "0 files, 1 skipped" in run("convert film.sgi -o out --to npy --skip-existing").out

    done = run("convert film.sgi -o one.png")
    assert (done.status, "several images" in done.err, os.path.exists("one.png")) == (
        1,
        True,
        False,
    )
    for name in ("all.tiff", "all.pam", "all.sgi.gz"):
        assert run(f"convert film.sgi -o {name} --verify").status == 0
        piped = run(f"convert {name} -o - --to sgi").data
        same(np.stack(list(sgi_fast.iter_frames(piped))), frames)


def test_a_numbered_image_never_lands_on_another_output(run, put):
    put("in/film.sgi", sgi(IMAGE) * 2)
    put("in/film.0002.sgi", sgi(~IMAGE))
    assert run("convert in -o out --to npy --overwrite").status == 1
    same(np.load("out/film.0002.npy"), ~IMAGE)


def test_a_conversion_never_alters_its_source(run):
    four_files("x", IMAGE)
    before = snapshot()
    assert run("convert x.a -o x.a.gz --rows 0:2").status == 0
    assert before.items() < snapshot().items()
    same(sgi_fast.imread("x.a.gz"), IMAGE[:2])

    four_files("y", IMAGE)
    Path("y.r.gz").write_bytes(gzip.compress(Path("y.r").read_bytes()))
    os.unlink("y.r")
    before = snapshot()
    done = run("convert y.a -o y.a.gz --rows 0:2 --overwrite")
    assert (done.status, "y.r.gz is a source" in done.err, snapshot()) == (1, True, before)
    assert run("convert x.a -o x.a --rows 0:1 --overwrite").status == 0  # it is the named output


def test_an_sgi_alpha_mask(run):
    Image.fromarray(IMAGE[:, :, 0]).save("x.png")
    assert "give --to sgi" in run("convert x.png -o mask.a").err
    assert run("convert x.png -o mask.a --to sgi --compression none").status == 0
    assert Path("mask.a").read_bytes() == sgi(IMAGE[:, :, 0], False)


@pytest.mark.parametrize("via", ["png", "tiff"])
@pytest.mark.parametrize("name", ["wing", "aile é 翼"])
def test_the_name_and_pixmax_survive_a_trip(run, put, via, name):
    for image in picture(6, 20, 3, np.uint16) >> 6, np.zeros((2, 2), np.uint16):
        put("x.rgb", original := sgi(image, False, name=name.encode(), pixmax=1023))
        run(f"convert x.rgb -o x.{via} --overwrite --levels keep")
        run(f"convert x.{via} -o back.rgb --compression none --overwrite")
        assert Path("back.rgb").read_bytes() == original


def test_a_pixmax_that_an_edit_has_passed_is_dropped(run, put):
    put("x.rgb", sgi(IMAGE & 15, name=b"wing", pixmax=15))
    run("convert x.rgb -o x.png")
    tool("convert", "x.png", "-negate", "edited.png")
    run("convert edited.png -o back.rgb")
    header = sgi_fast.read_header("back.rgb")
    assert (header.name, header.pixmax) == ("wing", 255)


@pytest.mark.parametrize("to", ["png", "tiff"])
def test_effort_gives_smaller_files_of_the_same_samples(run, put, to):
    y, x = np.mgrid[:200, :200]
    image = np.dstack([x * y // 99, x + y, x // 7 * 9]).astype(np.uint8)
    put("x.rgb", sgi(image, False))
    sizes = []
    for effort in (1, 4, 9):
        run(f"convert x.rgb -o x.{to} --effort {effort} --overwrite")
        with Image.open(f"x.{to}") as written:
            same(np.asarray(written), image)
        sizes.append(os.path.getsize(f"x.{to}"))
    assert image.size / 2 > sizes[0] > sizes[1] > sizes[2]


def test_webp_is_lossless_unless_a_quality_is_given(run, put):
    put("x.rgb", sgi(image := noise(30, 30, 4) & 0xC0))
    run("convert x.rgb -o x.webp")
    with Image.open("x.webp") as written:
        same(np.asarray(written), image)
    for suffix in ("webp", "jpg"):
        for quality in (20, 95):
            run(f"convert x.rgb -o {quality}.{suffix} --quality {quality} --mode RGB")
        assert os.path.getsize(f"20.{suffix}") < os.path.getsize(f"95.{suffix}")


def test_patterns(run, put):
    for name in ("a10.rgb", "a2.rgb", "b[1].rgb", "old/a3.rgb", "new/a4.bw"):
        put(name, sgi(IMAGE))

    def listed(line):
        lines = run(f"info {line}").out.replace(os.sep, "/").splitlines()
        return [line.split(":")[0].removeprefix("./") for line in lines]

    assert listed("a*.rgb b[1].rgb") == ["a2.rgb", "a10.rgb", "b[1].rgb"]
    assert listed(". --include a* --exclude old --exclude *0.rgb") == ["a2.rgb", "new/a4.bw"]
    assert listed(". --include old/*") == ["old/a3.rgb"]
    assert "*.sgi: No such file" in run("info *.sgi").err


@pytest.mark.parametrize("command", ["info", "check", "convert", "sheet"])
def test_help_ends_with_examples(run, command):
    examples = run(f"{command} --help").out.partition("examples:\n")[2].splitlines()
    assert len(examples) in (2, 3, 4)
    assert all(line.startswith(f"  sgi-fast {command} ") for line in examples)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("convert x.rgb -o x.npy --max-bytes 9", "above --max-bytes 9. --max-bytes none lifts"),
        ("convert x.rgb -o x.npy --channels 7", "--channels asks for channel 7"),
        ("convert x.rgb -o x.npy --threads 0", "--threads must be at least 1"),
        ("convert x.rgb -o x.p --name n", "--name is for another format"),
        ("convert short.rgb -o x.npy", "--errors tolerant"),
        ("convert cut.rgb -o x.npy", "--errors salvage"),
        ("check cut.rgb", "damage [truncated] row"),
    ],
)
def test_messages_name_flags_and_not_options(run, put, line, words):
    put("x.rgb", sgi(IMAGE))
    put("short.rgb", sgi(IMAGE, replace={0: [0]}))
    put("cut.rgb", sgi(IMAGE)[:-9])
    done = run(line)
    assert words in done.err + done.out
    assert "=" not in done.err
