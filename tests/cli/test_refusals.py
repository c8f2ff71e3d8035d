"""A conversion is right or it is refused: depths, frame numbers and the names of outputs."""

import bz2
import os
import shlex
from pathlib import Path

import numpy as np
import pytest
from children import tool
from handmade import noise, picture, same, sgi, tar_of

import sgi_fast

Image = pytest.importorskip("PIL.Image")
IMAGE = picture(6, 20)
TEN_BITS = np.arange(1024, dtype=np.uint16).reshape(32, 32)


def files_in(folder="."):
    return sorted(p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if p.is_file())


def test_damage_is_refused_by_default(run, put):
    put("x.rgb", sgi(IMAGE, replace={0: [0]}))
    done = run("convert x.rgb -o x.png")
    assert (done.status, "--errors tolerant" in done.err, files_in()) == (1, True, ["x.rgb"])


@pytest.mark.parametrize("pixmax", [1023, 4095])
@pytest.mark.parametrize("to", ["pgm", "ppm", "pam"])
def test_netpbm_gets_pixmax_as_its_maxval(run, put, to, pixmax):
    put("x.bw", sgi(TEN_BITS, pixmax=pixmax))
    assert run(f"convert x.bw -o x.{to} --verify").status == 0
    assert tool("pamfile", "-machine", f"x.{to}").split()[-2] == b"%d" % pixmax
    assert tool("pamtable", f"x.{to}").split() == [b"%d" % number for number in range(1024)]
    assert "1 skipped" in run(f"convert x.bw -o x.{to} --verify --skip-existing").out


@pytest.mark.parametrize("flags", ["-o x.png", "-o x.jpg --dtype uint8", "-o x.tif --dtype uint8"])
def test_ten_bits_are_ambiguous_in_other_formats(run, put, flags):
    put("x.bw", sgi(TEN_BITS, pixmax=1023))
    done = run(f"convert x.bw {flags}")
    assert (done.status, files_in()) == (1, ["x.bw"])
    assert ("--levels auto" in done.err, "--levels keep" in done.err) == (True, True)
    for levels, is_bright in ("auto", True), ("keep", False):
        assert run(f"convert x.bw {flags} --overwrite --levels {levels}").status == 0
        samples = np.asarray(Image.open(flags.split()[1]))
        assert (samples.max() > 0.9 * np.iinfo(samples.dtype).max) == is_bright


@pytest.mark.parametrize(
    ("to", "pixmax"), [("tiff", 1023), ("npy", 1023), ("sgi", 1023), ("png", 1100), ("png", 511)]
)
def test_the_samples_are_kept_otherwise(run, put, to, pixmax):
    """1100 is no depth, and some samples are above 511."""
    put("x.bw", sgi(TEN_BITS, pixmax=pixmax))
    assert run(f"convert x.bw -o x.{to}").status == 0
    read = {"npy": np.load, "sgi": sgi_fast.imread}.get(to, Image.open)
    same(np.asarray(read(f"x.{to}")), TEN_BITS)


def test_an_added_alpha_does_not_pass_the_maxval(run, put):
    put("x.bw", sgi(TEN_BITS, pixmax=1023))
    assert "--levels auto" in run("convert x.bw -o x.pam --mode LA").err


def test_a_pixmax_that_is_merely_the_brightest_sample_is_no_maxval(run, put):
    put("x.bw", sgi(TEN_BITS + 7, pixmax=1030))
    assert run("convert x.bw -o - --to pgm").data.startswith(b"P5\n32 32\n65535\n")


def test_screen_indices_make_no_picture_without_a_palette(run, put):
    put("x.sc", sgi(indices := IMAGE[:, :, 0], colormap=2))
    for name in "x.png", "x.tiff", "x.pgm", "x.jpg", "x.p":
        done = run(f"convert x.sc -o {name}")
        assert (done.status, "--palette" in done.err, files_in()) == (1, True, ["x.sc"])
    for flags in "-o x.npy", "-o x.sgi", "-o x.png --raw":
        assert run(f"convert x.sc {flags}").status == 0
    same(np.load("x.npy"), indices)


@pytest.mark.parametrize(
    ("names", "numbers"),
    [
        ("shot.7.rgb shot.9.rgb", [7, 9]),
        ("s1_7_v2.rgb s1_9_v2.rgb", [7, 9]),
        ("s.-2.rgb s.-1.rgb", [-2, -1]),
        ("shot.7.rgb.bz2", [7]),
        ("shot.7_v2.rgb", [1]),
        ("wing.7.rgb tail.9.rgb", [1, 2]),
        ("a/shot.7.rgb b/shot.9.rgb", [1, 2]),
        ("shot.7.rgb title.rgb", [1, 2]),
        ("poster.rgb f.7.rgb f.8.rgb", None),
        ("f.7_v1.rgb f.8_v1.rgb f.0_v2.rgb", None),
        ("f.7_v1.rgb f.8_v2.rgb", None),
    ],
)
def test_frames_keep_their_numbers_only_where_those_are_certain(run, put, names, numbers):
    for index, name in enumerate(names.split()):
        put(name, (bz2.compress if "bz2" in name else bytes)(sgi(IMAGE + index)))
    done = run(f"convert {names} -o out/%d.npy --workers 1")
    assert (done.status, len(files_in("out"))) == ((0, len(numbers)) if numbers else (2, 0))
    for index, number in enumerate(numbers or ()):
        same(np.load(f"out/{number}.npy"), IMAGE + index)


@pytest.mark.parametrize(
    ("arguments", "outputs"),
    [
        ("in/f7.rgb -o out/piano_C#.npy", ["piano_C#.npy"]),
        ("in/f7.rgb -o out/icon@2x.npy", ["icon@2x.npy"]),
        ("in/f7.rgb -o out/my%20data.npy", ["my%20data.npy"]),
        ("in -o out/F# --to npy", ["F#/f7.npy", "F#/f8.npy"]),
        ("in -o out/take##/", ["take##/f7.png", "take##/f8.png"]),
        ("in -o out/take%d --to sgi", ["take7", "take8"]),
        ("in -o out/f.#.pic --to sgi", ["f.7.pic", "f.8.pic"]),
        ("in -o out/f.####_C#.npy", ["f.0007_C#.npy", "f.0008_C#.npy"]),
        ("in/f#.rgb --frames 8 -o out/f.#.npy", ["f.8.npy"]),
        ("in/f7.rgb -o out/f##.npy", ["f07.npy"]),
        ("two.rgb -o out/f%d.npy", ["f1.npy", "f2.npy"]),
        ("in -o out/f#.npy", []),
        ("in -o out/take##", []),
        ("in -o out/f.%4d.png --to png", []),
        ("in -o out/f.%d.%d.png", []),
        ("in/f7.rgb -o out/f.@@@@.png", []),
    ],
)
def test_which_outputs_are_patterns(run, put, arguments, outputs):
    for name, count in {"in/f7.rgb": 1, "in/f8.rgb": 1, "two.rgb": 2}.items():
        put(name, sgi(IMAGE) * count)
    assert run(f"convert {arguments} --workers 1").status == (0 if outputs else 2)
    assert files_in("out") == outputs


@pytest.mark.parametrize("command", ["convert", "sheet"])
@pytest.mark.parametrize(
    "output",
    ["memory://a/b.png", "a::memory://b/", "a.zip", "a.ZIP/", "a.tar.gz", "a.7z", "a.tgz/b/c.png"],
)
def test_a_url_or_an_archive_is_no_output(run, put, command, output):
    put("in/x.rgb", sgi(IMAGE))
    done = run(f"{command} in -o {output}")
    assert (done.status, os.listdir()) == (2, ["in"])
    assert "is a URL" in done.err or "names an archive" in done.err


def test_a_folder_that_exists_may_be_named_like_an_archive(run, put):
    put("x.rgb", sgi(IMAGE))
    os.mkdir("a.zip")
    assert (run("convert x.rgb -o a.zip").status, os.listdir("a.zip")) == (0, ["x.png"])


@pytest.mark.parametrize("line", ["convert -o out", "check", "info", "sheet -o x.png"])
@pytest.mark.parametrize("source", ["empty", "shards", "in --exclude *", "in/x.rgb --include y"])
def test_a_run_that_finds_no_image_fails(run, put, line, source):
    os.mkdir("empty")
    put("shards/0.tar", tar_of([sgi(IMAGE)]))
    put("in/x.rgb", sgi(IMAGE))
    done = run(f"{line} {source}")
    assert (done.status, "no image was found" in done.err) == (1, True)


def test_an_archive_that_may_have_lost_members_is_read_as_far_as_it_goes(run, put):
    whole = tar_of([sgi(IMAGE)] * 2)
    put("x.tar", whole[: -(-len(whole.rstrip(b"\0")) // 512) * 512])
    done = run("convert x.tar -o out")
    assert (done.status, "x.tar: " in done.err, len(files_in("out"))) == (1, True, 2)


def test_the_images_of_a_file_have_a_total_limit_that_a_crop_does_not_lift(run, put, monkeypatch):
    monkeypatch.setattr("sgi_fast.formats.frames.DEFAULT_MAX_BYTES", 0)  # or it would need 2 GiB
    put("x.sgi", bz2.compress(sgi_fast.encode(np.zeros((1000, 1000), np.uint8)) * 9))
    line = "convert x.sgi -o x.pam --rows 0:1 --max-bytes"
    done = run(line, 1_000_000)
    assert (done.status, "--max-bytes none" in done.err, files_in()) == (1, True, ["x.sgi"])
    assert run(line, "none").status == 0


def test_a_suggested_command_quotes_the_name(run, put):
    put("x.rgb", sgi(IMAGE))
    said = run("convert x.rgb -o", name := "my film; it's $HOME.mp4").err
    assert shlex.split(said.partition("| ffmpeg")[2].partition(". See")[0])[-1] == name


@pytest.mark.parametrize("flags", ["--skip-existing", "--update"])
def test_verify_names_the_output_that_is_damaged(run, put, flags):
    put("in/x.rgb", sgi(noise(64, 64, 3) & 7))
    run("convert in -o out --to tiff")
    data = Path("out/x.tiff").read_bytes()
    put("out/x.tiff", data[: len(data) // 2] + b"\xff" * 16 + data[len(data) // 2 + 16 :])
    done = run(f"convert in -o out --to tiff --verify {flags}")
    assert (done.status, "x.tiff" in done.err) == (1, True)
