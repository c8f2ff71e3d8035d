"""A message names the flag that helps, and that flag works."""

import os
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from handmade import picture, sgi

import sgi_fast

IMAGE = picture(6, 20)


@pytest.fixture
def frames_tar(run, put):
    for name in "frames/frame1.rgb", "frames/frame2.rgb", "other/frame3.rgb":
        put(f"tree/{name}", sgi(IMAGE))
    shutil.make_archive("f", "tar", "tree")


def test_a_folder_of_archives(run, put, frames_tar):
    put("arch/f.tar", Path("f.tar").read_bytes())
    put("text/notes.txt", b"notes")
    archives, text = run("convert arch text -o out").err.splitlines()
    assert ("--enter-archives" in archives, "--enter-archives" in text) == (True, False)


@pytest.mark.parametrize(
    "inside", ["frames", "frames/*.rgb", "frames/frame%d.rgb", "frames/frame#.rgb"]
)
def test_several_files_of_an_archive(run, frames_tar, inside):
    with pytest.raises(FileNotFoundError) as raised:
        sgi_fast.find(f"f.tar/{inside}")
    [pattern] = re.findall(r'pass f.tar with include="(.*)"', str(raised.value))
    names = [member.name for member in sgi_fast.find("f.tar", include=pattern)]
    assert names == ["frames/frame1.rgb", "frames/frame2.rgb"]
    assert f"with --include {shlex.quote(pattern)}" in run(f"check f.tar/{inside}").err


def test_a_truncated_archive(run, put, frames_tar):
    data = Path("f.tar").read_bytes()
    put("cut.tar", data[: data.index(sgi(IMAGE)) + 100])
    assert "members may be missing" in run("check cut.tar").err


def test_one_missing_frame(run, put):
    put("f1.rgb", sgi(IMAGE))
    put("f3.rgb", sgi(IMAGE))
    assert "lacks frame 2" in run("check f#.rgb").err


def test_update_is_advised_only_if_it_would_work(run, put):
    put("edit.rgb", sgi(IMAGE))
    put("old.rgb", sgi(IMAGE[::-1]))
    os.utime("edit.rgb", (1e9, 1e9))
    assert "--update" not in run("convert edit.rgb -o old.rgb").err
    os.utime("old.rgb", (9e8, 9e8))
    assert "--update" in run("convert edit.rgb -o old.rgb").err
    assert run("convert edit.rgb -o old.rgb --update").status == 0


def test_a_dry_update_lists_only_the_files_that_would_change(run, put):
    put("in/a.rgb", sgi(IMAGE))
    put("in/notes.txt", b"notes")
    run("convert in -o out --to sgi")
    put("in/b.rgb", sgi(IMAGE))
    command = "convert in -o out --to sgi --update --dry-run"
    lines = run(command).out.replace(os.sep, "/").splitlines()
    assert lines[:-1] == ["in/b.rgb: would be written to out/b.sgi"]
    assert len(run(f"{command} --verbose").out.splitlines()) == 4


@pytest.mark.parametrize("dtype", ["float32", "int16", "uint32", "bool"])
@pytest.mark.parametrize("flags", ["--rows 0:2", "--dtype uint8", "--mode L"])
def test_samples_that_the_reading_flags_cannot_change(run, dtype, flags):
    np.save("x.npy", IMAGE.astype(dtype))
    said = run(f"convert x.npy -o y.npy {flags}").err
    assert f"{dtype}. Without those flags, the image converts to TIFF or NPY." in said
    assert run("convert x.npy -o y.npy").status == 0


def test_an_array_that_is_no_image_gets_no_advice_meant_for_the_library(run):
    np.save("x.npy", np.stack([IMAGE, IMAGE]))
    assert "is no image" in run("convert x.npy -o y.npy --rows 0:2").err


def test_help_gives_defaults_and_exit_statuses(run):
    text = " ".join(run("convert --help").out.split())
    for part in (
        "strict (the default)",
        "rle (the default)",
        "(default: 2 GiB)",
        "2 wrong usage",
    ):
        assert part in text
