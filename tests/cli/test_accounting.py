"""Every entry is converted, skipped, ignored or failed, and the record says which."""

import gzip
import hashlib
import json
import os
import random
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from children import posix_only
from handmade import four_files, noise, picture, same, sgi

import sgi_fast

IMAGE = picture(4, 9)


def sha256(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def records(done):
    return [json.loads(line) for line in done.out.splitlines()]


def grow_tree(rng):
    """Returns each entry's expected status, and the images in each input."""
    statuses, images, folders = {}, {}, ["in"]
    os.makedirs("in")
    os.makedirs("elsewhere")
    for number in range(rng.randrange(5, 70)):
        stem, film = (
            f"{rng.choice(folders)}/e{number}",
            noise(rng.choice([1, 1, 3]), 3, 5, seed=number),
        )
        data, kind = b"".join(map(sgi, film)), rng.randrange(13)
        if kind == 0:
            os.mkdir(stem)
            folders.append(stem)
        elif kind == 1:
            four_files(stem, IMAGE)
            statuses[f"{stem}.a"], images[f"{stem}.a"] = "converted", IMAGE[None]
        elif kind == 2:
            os.symlink(os.path.abspath(target := rng.choice(["elsewhere", "in", "absent"])), stem)
            statuses[stem] = "failed" if target == "elsewhere" else "passed-over"
        elif kind == 3:
            os.symlink("absent", f"{stem}.rgb")
            statuses[f"{stem}.rgb"] = "failed"
        elif kind == 4:
            os.mkfifo(f"{stem}.rgb")
            statuses[f"{stem}.rgb"] = "passed-over"
        else:
            files = [
                {".rgb": (data, "converted")},
                {".jpeg": (gzip.compress(data), "converted")},
                {".rgb": (data[:-4], "failed")},
                {".rgba": (b"", "failed")},
                {".txt": (b"notes\n", "passed-over")},
                {".bak": (data, "passed-over")},
                {".rgb": (data, "failed"), ".bw": (data, "failed")},
                {".sgi": (sgi(IMAGE), "skipped")},
            ][kind - 5]
            for suffix, (contents, status) in files.items():
                Path(stem + suffix).write_bytes(contents)
                statuses[stem + suffix], images[stem + suffix] = status, film
                if status == "skipped":
                    Path(f"out{stem[2:]}").parent.mkdir(parents=True, exist_ok=True)
                    Path(f"out{stem[2:]}.npy").write_bytes(b"old")
    return statuses, images


def files_under(folder):
    return {os.path.join(at, name) for at, _, names in os.walk(folder) for name in names}


@posix_only
@pytest.mark.parametrize("seed", range(9))
def test_the_counts_add_up_on_any_tree(run, seed):
    statuses, images = grow_tree(random.Random(seed))
    flags = f"--exclude *.bak --to npy --skip-existing --no-sync --workers {1 + seed % 3}"
    done = run(f"convert in -o out/ --json {flags}")
    listed = records(done)
    assert sorted((each["path"], each["status"]) for each in listed) == sorted(statuses.items())
    read = {file["path"] for each in listed for file in each.get("files", [])}
    assert files_under("in") <= read | set(statuses)

    counts = Counter(statuses.values())
    summary = re.search(r"converted (\d+) files?, (\d+) skipped, (\d+) failed, (\d+) ig", done.err)
    order = "converted", "skipped", "failed", "passed-over"
    assert list(map(int, summary.groups())) == [counts[status] for status in order]
    assert done.status == (counts["failed"] > 0)

    outputs = {output["path"]: output["sha256"] for each in listed for output in each["outputs"]}
    assert outputs == {path: sha256(path) for path in files_under("out")}
    for each in listed:
        assert ("reason" in each) == (each["status"] != "converted")
        if each["status"] == "converted":
            assert each["sha256"] == sha256(each["path"])
            same(np.stack([np.load(out["path"]) for out in each["outputs"]]), images[each["path"]])
    checked = records(run("check in --json --verbose --exclude *.bak"))
    assert sorted(each["path"] for each in checked) == sorted(statuses)


@posix_only
def test_links_to_folders(run, put):
    put("in/a.rgb", sgi(IMAGE))
    put("other/b.rgb", sgi(IMAGE))
    os.symlink("../other", "in/linked")
    os.symlink("../in", "other/back")
    done = run("check in")
    assert done.status == 1
    assert re.fullmatch(r"sgi-fast: in/linked: .*--follow-links.*\n", done.err)
    done = run("convert in -o out --to npy --follow-links")
    assert (done.err, files_under("out")) == ("", {"out/a.npy", "out/linked/b.npy"})


def test_a_held_frame_is_sent_again_and_written_once(run, put):
    put("a.rgb", sgi(IMAGE))
    put("b.rgb", sgi(~IMAGE))
    piped = run("convert a.rgb a.rgb b.rgb --to sgi -o -").data
    same(np.stack(list(sgi_fast.iter_frames(piped))), np.stack([IMAGE, IMAGE, ~IMAGE]))
    done = run("convert a.rgb a.rgb b.rgb --to npy -o out")
    assert (done.status, "2 files, 0 skipped, 0 failed, 1 ignored" in done.out) == (0, True)


def test_a_folder_with_nothing_to_convert_says_why(run, put):
    put("in/x.ppm", b"P5 1 1 255\n\7")
    put("text/notes.txt", b"notes")
    done = run("convert in -o out")
    assert (done.status, "--to sgi" in done.err) == (1, True)
    put("old/a.rgb", sgi(IMAGE))
    done = run("convert old in -o out")
    assert (done.status, "--to sgi" in done.err) == (0, True)
    assert "text: no image was found" in run("convert text -o out").err


def test_the_record_of_a_pipe_and_of_a_file_converted_in_place(run, put):
    data = sgi(IMAGE) + b"junk" * 9999
    [piped] = records(run("convert - -o x.npy --json", stdin=data))
    assert piped["sha256"] == hashlib.sha256(data).hexdigest()
    put("x.rgb", sgi(IMAGE))
    before = sha256("x.rgb")
    [own] = records(run("convert x.rgb -o x.rgb --overwrite --json --origin bottom"))
    assert (own["sha256"], own["outputs"][0]["sha256"]) == (before, sha256("x.rgb"))
    assert run("convert x.rgb -o - --json").status == 2


def test_keep_times(run, put):
    put("in/x.rgb", sgi(IMAGE) * 2)
    os.utime("in/x.rgb", ns=(0, long_ago := 700_000_000_123_456_700))
    run("convert in -o out --to img-rgb --keep-times")
    assert [os.stat(path).st_mtime_ns for path in files_under("out")] == [long_ago] * 8
    run("convert in -o new --to npy --keep-suffix")
    assert os.stat("new/x.rgb.0001.npy").st_mtime_ns > long_ago
