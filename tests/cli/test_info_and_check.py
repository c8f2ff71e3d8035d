import json
import os
import re
import subprocess
import sys
import tarfile
from dataclasses import fields

import pytest
from children import posix_only, python_command
from handmade import four_files, picture, sgi

import sgi_fast

IMAGE = picture(4, 9)


@pytest.fixture
def tree(put):
    put("in/b10.jpeg", sgi(IMAGE, name=b"\x1b[2Jwing\x9b"))
    put("in/b2.rgb", sgi(IMAGE, end=()))
    put("in/deep/cut.rgb", sgi(IMAGE)[:-9])
    for name in ("Makefile.sgi", "script.r", "libx.a"):
        put(f"in/{name}", b"all: x\n" * 3 if name != "libx.a" else b"!<arch>\n")
    put("in/._x.rgb", b"\0\5\x16\7" + bytes(40))
    four_files("in/four", IMAGE)


def test_info_searches_by_content_and_escapes_names(run, tree):
    done = run("info in")
    assert done.status == 0
    names = [line.split(":")[0].replace(os.sep, "/") for line in done.out.splitlines()]
    assert names == ["in/b2.rgb", "in/b10.jpeg", "in/four.a", "in/deep/cut.rgb"]
    assert 'SGI, 9x4, 3 channels, 8 bits, RLE, named "\\x1b[2Jwing\\x9b"' in done.out
    assert "ignored 4 files" in done.err


def test_info_as_json(run, tree):
    done = run("info --json - absent in/Makefile.sgi in/four.g", stdin=sgi(IMAGE, name=b"\x1b"))
    first, second = map(json.loads, done.out.splitlines())
    assert {field.name for field in fields(sgi_fast.SgiHeader)} < set(first)
    assert (first["path"], first["width"], first["name"]) == ("-", 9, "\x1b")
    assert (second["format"], second["shape"]) == ("img-rgb", [4, 9, 3])
    assert done.status == 1
    assert "absent: No such file" in done.err
    assert "Makefile.sgi: not an SGI or Img image: the file is text" in done.err


def test_check(run, tree):
    done = run("check in")
    assert done.status == 1
    assert "note [" not in done.out
    assert "no-terminator 1, name-junk 1" in done.out
    for line in ("check in --verbose", "check in/b2.rgb"):
        assert "b2.rgb: note [no-terminator]" in run(line).out
    assert "cut.rgb: damage [truncated]" in done.out
    assert "4 files: 3 ok, 1 damaged, 0 unreadable; 4 ignored" in done.out
    assert "note" not in run("check in --damage-only").out
    assert run("check in/b2.rgb -", stdin=sgi(IMAGE)).status == 0


def test_check_as_json(run, tree):
    done = run("check --json in/deep in/Makefile.sgi")
    cut, text = map(json.loads, done.out.splitlines())
    assert (cut["status"], cut["findings"][0]["code"]) == ("damaged", "truncated")
    assert (text["status"], text["path"]) == ("unreadable", "in/Makefile.sgi")
    assert done.status == 1


@pytest.mark.parametrize("line", ["", "info", "frobnicate x", "convert x", "check x --nope"])
def test_wrong_usage(run, line):
    done = run(line)
    [message] = done.err.splitlines()
    assert (done.status, message[:8], len(message) < 160) == (2, "sgi-fast", True)


def test_a_bare_install(run, tree):
    script = """
        import sys
        sys.modules.update(dict.fromkeys(["PIL", "imagecodecs", "tifffile", "tqdm"]))
        from sgi_fast.cli import main
        for line in sys.argv[1:]:
            print("status", main(line.split()))
    """
    work = "info in", "check in/b2.rgb", "convert in/b2.rgb -o x.npy", "convert x.npy -o x.sgi"
    need_more = "convert in -o out", "convert in/b2.rgb -o x.jpg", "sheet in -o x.png"
    done = subprocess.run(python_command(script, *work, *need_more), capture_output=True, text=True)
    assert re.findall("status (.)", done.stdout) == [*"0000111"]
    assert [".[cli]" in line for line in done.stderr.splitlines()[1:]] == [True] * 3


@posix_only
def test_a_closed_pipe_shows_no_traceback(run, tree):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, "-m", "sgi_fast", "check", "in"], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")


def test_check_as_json_lists_what_was_passed_over_on_request(run, tree):
    def statuses(line):
        return [json.loads(each)["status"] for each in run(line).out.splitlines()]

    assert statuses("check --json in") == ["odd", "odd", "clean", "damaged"]
    assert statuses("check --json --verbose in").count("passed-over") == 4


@pytest.mark.parametrize(
    ("data", "what"),
    [(b"BM\x46\1\0\0" + bytes(4) + b"\x36" * 99, "a BMP image"), (b"\x28\xb5\x2f\xfd\4", "zstd")],
)
def test_a_file_of_another_kind_is_named(run, put, data, what):
    put("in/x.rgb", data)
    done = run("check in")
    assert (done.status, what in done.err, "headerless" in done.err) == (1, True, False)


def test_a_name_that_looks_like_an_option_is_printed_as_it_is(run, put):
    put("wing format=1.rgb", sgi(IMAGE))
    put("wing format=1.png", b"mine")
    assert "wing format=1.png exists" in run("convert -o .", "wing format=1.rgb").err


def test_check_finds_a_frame_that_is_cut_in_mid_stream(run, put):
    whole = sgi(IMAGE, False)
    put("clip.sgi", whole[:-50] + whole * 5)
    done = run("check clip.sgi --damage-only")
    assert (done.status, "damage [image-lost] it is cut short" in done.out) == (1, True)


@pytest.mark.parametrize("line", ["info", "check", "sheet -o x.png"])
def test_an_archive_that_may_have_lost_members_is_read_and_gives_1(run, put, line):
    member = tarfile.TarInfo("a.rgb")
    member.size = len(data := sgi(IMAGE))
    put("x.tar", member.tobuf() + data + bytes(-len(data) % 512))
    done = run(f"{line} x.tar")
    assert (done.status, "x.tar: " in done.err) == (1, True)
    assert re.search("a.rgb: SGI|1 ok|drew 1 image", done.out)
