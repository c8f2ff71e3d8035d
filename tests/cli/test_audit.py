"""check --record, on the record of an earlier release and on fresh ones."""

import errno
import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from handmade import four_files, noise, sgi

MIGRATION = Path(__file__).parents[1] / "released" / "04fbdab" / "migration"
CHECK = "check --record record.jsonl"


@pytest.fixture
def released(run):
    shutil.copytree(MIGRATION, ".", dirs_exist_ok=True)


def record(run, line):
    with open("record.jsonl", "ab") as file:
        file.write(run(f"convert --to npy --json --no-sync --workers 1 {line}").data)


def test_it_needs_no_sources_and_compares_those_that_are_there(run, put, released):
    done = run(CHECK)
    assert (done.status, done.out[:39]) == (0, "checked 3 outputs and 3 sources: 6 ok, ")
    put("old/wing.rgba", b"edited")
    done = run(CHECK)
    assert (done.status, done.out.splitlines()[:-1]) == (1, ["old/wing.rgba: source changed"])
    shutil.rmtree("old")
    done = run(CHECK)
    assert (done.status, "3 sources gone" in done.out) == (0, True)


def test_it_names_each_missing_or_changed_output(run, put, released):
    os.remove("new/deep.tiff")
    put("new/wing.tiff", Path("new/wing.tiff").read_bytes()[:-1] + b"?")
    done = run(CHECK)
    named = ["new/deep.tiff: output missing", "new/wing.tiff: output changed"]
    assert (done.status, done.out.splitlines()[:-1]) == (1, named)
    lines = [json.loads(line) for line in run(CHECK, "--json").out.splitlines()]
    statuses = [line["status"] for line in lines if line["role"] == "output"]
    assert statuses == ["missing", "ok", "changed"]
    shutil.rmtree("new")
    assert "3 missing" in run(CHECK).out


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),  # PowerShell's >
        lambda text: ("\ufeff" + text).encode("utf-16-be"),
        lambda text: (text.replace("\n", "\r\n\r\n") + "\x1a").encode("utf-8-sig"),
        lambda text: b"".join(line.encode("utf-8-sig") for line in text.splitlines(True)),
        lambda text: text.replace(", ", ",\n  ").rstrip().encode(),  # as jq prints it
    ],
)
def test_a_record_as_people_save_it(run, put, released, saved):
    os.remove("new/wing.tiff")
    expected = run(CHECK).out
    put("record.jsonl", data := saved(Path("record.jsonl").read_text()))
    assert run(CHECK).out == run("check --record -", stdin=data).out == expected


def test_paths_count_from_here_or_from_beside_the_record(run):
    shutil.copytree(MIGRATION, "copy")
    assert run("check --record copy/record.jsonl").status == 0
    shutil.copytree(MIGRATION, ".", dirs_exist_ok=True)
    os.renames("record.jsonl", "logs/record.jsonl")
    assert run("check --record logs/record.jsonl").status == 0
    for bad in "copy/new/wing.tiff", "new/wing.tiff":  # Neither copy vouches for the other.
        os.rename(bad, "aside")
        assert run("check --record copy/record.jsonl").status == 1
        os.rename("aside", bad)


@pytest.mark.parametrize("line", [None, "a.rgb -o new/ --dry-run", "absent.rgb -o new/"])
def test_a_record_that_lists_no_output_proves_nothing(run, put, line):
    put("a.rgb", sgi(noise(3, 4)))
    put("record.jsonl", b"")
    if line:
        record(run, line)
    done = run(CHECK)
    assert (done.status, "proves nothing" in done.err) == (1, True)


@pytest.mark.parametrize("bad", [b'{"path": "old/x', b"converted 3 files", b"[]", b'{"path": "a"}'])
def test_a_line_that_is_no_record_is_named(run, put, released, bad):
    put("record.jsonl", Path("record.jsonl").read_bytes() + bad)
    done = run(CHECK)
    assert (done.status, "record.jsonl: line 5 " in done.err) == (1, True)


def test_the_last_word_on_a_file_counts(run, put):
    put("a.rgb", sgi(noise(3, 4), False))
    record(run, "a.rgb -o a.rgb --to sgi --overwrite")
    record(run, "a.rgb absent.rgb -o new/")
    record(run, "a.rgb -o new/ --overwrite --rows :1")
    done = run(CHECK)
    assert (done.status, done.out[:38]) == (0, "checked 2 outputs and 0 sources: 2 ok,")
    assert "1 input had failed" in done.out


def test_a_dry_run_does_not_vouch_for_a_changed_source(run, put):
    put("a.rgb", sgi(noise(3, 4)))
    record(run, "a.rgb -o new/")
    put("a.rgb", sgi(noise(5, 4)))
    record(run, "a.rgb -o new/ --overwrite --dry-run")
    assert "a.rgb: source changed" in run(CHECK).out


def test_a_file_that_cannot_be_read_is_named_with_the_cause(run, released, monkeypatch):
    def failing(*_):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr("sgi_fast.cli.convert.digests.of_input", failing)
    monkeypatch.setattr("sgi_fast.cli.workers.usable_cores", lambda: 1)
    done = run(CHECK)
    assert (done.status, "6 unreadable" in done.out) == (1, True)
    assert "new/wing.tiff: output unreadable: Input/output error" in done.out


def test_all_four_files_of_an_img_source_are_compared(run, put):
    four_files("x", noise(3, 4, 3))
    record(run, "x.a -o new/")
    assert "4 sources: 5 ok" in run(CHECK).out
    put("x.g", bytes(12))
    assert "x.g: source changed" in run(CHECK).out


@pytest.mark.parametrize("format", ["zip", "gztar"])
def test_the_members_of_archives_are_compared(run, put, format):
    for name in "abc":
        put(f"in/{name}.rgb", sgi(noise(3, 4)))
    put("in/d.pgm", b"P2 1 1 255 7")
    shutil.make_archive("in/inner", "zip", "in", "a.rgb")
    archive = os.path.basename(shutil.make_archive("old", format, "in"))
    record(run, f"{archive} -o new/ --to sgi --enter-archives")
    assert "5 sources: 10 ok" in run(CHECK).out
    os.remove("in/b.rgb")
    put("in/c.rgb", b"edited")
    shutil.make_archive("old", format, "in")
    done = run(CHECK)
    named = [f"{archive}/b.rgb: source missing", f"{archive}/c.rgb: source changed"]
    assert (done.status, sorted(done.out.splitlines()[:-1])) == (1, named)
    os.remove(archive)
    assert run(CHECK).status == 0


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_names_that_are_not_utf8(run, put):
    for name in b"old/c\xf4te.rgb", b"old/c\xeate.rgb":
        put(os.fsdecode(name), sgi(noise(3, 4)))
    record(run, "old -o new/")
    assert "2 outputs and 2 sources: 4 ok" in run(CHECK).out


@pytest.mark.parametrize("line", ["check", f"{CHECK} old", f"{CHECK} --exclude x"])
def test_wrong_usage(run, released, line):
    assert run(line).status == 2
