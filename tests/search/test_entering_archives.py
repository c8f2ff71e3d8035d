"""Archives in folders and in other archives, members as sources, and the temporary files."""

import gzip
import io
import json
import os
import re
import tarfile
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
from children import linux_only, python
from packing import COMPRESSORS, END, flat, hard_link, member, patched, symbolic_link, tar

from sgi_fast.cli.convert.member_names import for_windows
from sgi_fast.search import kinds, spool, tars


@pytest.fixture(autouse=True)
def temporary(monkeypatch, tmp_path_factory):
    monkeypatch.setattr(spool, "ROOM", 2000)  # This is room for three small images.
    monkeypatch.setattr(tempfile, "tempdir", str(folder := tmp_path_factory.mktemp("spool")))
    yield folder
    assert os.listdir(folder) == []


def tgz(*members):
    return gzip.compress(tar(*members))


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return file.getvalue()


def written(folder="out"):
    paths = Path(folder).rglob("*.npy")
    return {path.relative_to(folder).as_posix(): int(np.load(path).flat[0]) for path in paths}


@pytest.fixture
def releases(put):
    put("in/loose.rgb", flat(9))
    put("in/v1.tar.gz", tgz(member("tex/a.rgb", flat(1)), member("tex/old/b.bw", flat(5))))
    put("in/more/v2.tar", tar(member("tex/a.rgb", flat(2))))
    inner = tgz(member("tex/a.rgb", flat(4)))
    put("in/more/v3", zipped({"tex/a.rgb": flat(3), "old/v0.tgz": inner, "notes": b"text"}))
    return {
        "loose.npy": 9,
        "v1.tar.gz/tex/a.npy": 1,
        "v1.tar.gz/tex/old/b.npy": 5,
        "more/v2.tar/tex/a.npy": 2,
        "more/v3/tex/a.npy": 3,
        "more/v3/old/v0.tgz/tex/a.npy": 4,
    }


@pytest.mark.parametrize(
    "command", ["info", "check", "convert -o out --overwrite", "sheet -o s.png --overwrite"]
)
def test_the_summary_counts_archives_that_were_not_searched(run, releases, command):
    def said(*words):
        done = run(command, *words)
        assert done.status == 0
        return done.out + done.err

    assert "3 archives were not searched: --enter-archives searches them" in said("in")
    assert "1 archive was not searched: --enter-archives searches it" in said("in/more/v3")
    assert "2 archives were not" in said("in", "--include", "*.rgb")
    assert "not searched" not in (entered := said("in", "--enter-archives"))
    assert re.search(r" 6 (files|images)", entered) or entered.count("SGI, 4x4") == 6


def test_each_archive_is_converted_under_its_own_name(run, releases):
    done = run("convert in -o out --to npy --enter-archives --json --verify")
    assert (done.status, written()) == (0, releases)
    paths = [json.loads(line)["path"].replace(os.sep, "/") for line in done.out.splitlines()]
    assert len(paths) == len(set(paths)) == 7
    assert "in/more/v3/old/v0.tgz/tex/a.rgb" in paths


HOLDERS = {
    "tar": lambda name, data: tar(member(name, data)),
    "tgz": lambda name, data: tgz(member(name, data)),
    "zip": lambda name, data: zipped({name: data}),
}
ONE_IMAGE = member("x.rgb", flat(3))


@pytest.mark.parametrize("holder", ["folder", *HOLDERS])
@pytest.mark.parametrize(
    ("name", "data", "is_archive", "values"),
    [
        ("backup.a", tar(ONE_IMAGE), True, [3]),  # These names could be those of Img RGB parts.
        ("backup.R.gz", tgz(ONE_IMAGE), True, [3]),
        ("backup.b", b"PK00" + zipped({"x.rgb": flat(3)}), True, [3]),
        ("empty.a", zipped({}), True, []),
        ("empty.tar", tar(), True, []),
        ("empty.tar.gz", tgz(), True, []),
        ("README.tar", b"Unpack it with tar.\n", False, []),
        ("zeros", tar(), False, []),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_archive_is_recognised_alike_wherever_it_lies(
    run, put, holder, name, data, is_archive, values
):
    if holder == "folder":
        put(f"in/{name}", data)
    else:
        put("in", HOLDERS[holder](name, data))
    assert ("1 archive was not searched" in run("check in").out) == is_archive
    done = run("convert in -o out/ --to npy --enter-archives")
    assert (done.status, list(written().values())) == (0 if values else 1, values)


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]


# GNU tar skips the damaged header, unpacks x.rgb and fails. The header has no magic number.
BAD_START = flipped(tar(patched(member("README", b"hi"), 257, bytes(8)), ONE_IMAGE), 3)


@pytest.mark.parametrize("holder", ["folder", *HOLDERS])
@pytest.mark.parametrize(
    ("name", "data", "values"),
    [
        ("old.tar", BAD_START, [3]),
        ("old.tar.gz", gzip.compress(BAD_START), [3]),
        ("old.tar.lzma", COMPRESSORS["tar.lzma"](BAD_START), [3]),
        ("magic.tgz", flipped(tgz(ONE_IMAGE), 0), []),
        ("block.tar.bz2", flipped(COMPRESSORS["tar.bz2"](tar(ONE_IMAGE)), 5), []),
        ("cut.zip", flipped(zipped({"x.rgb": flat(3)}), 0)[:-9], []),
        ("zeros.zip", bytes(999), []),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_archive_with_a_damaged_start_is_known_by_its_name(run, put, holder, name, data, values):
    if holder == "folder":
        put(f"in/{name}", data)
    else:
        put("in", HOLDERS[holder](name, data))
    assert "1 archive was not searched" in run("check in").out
    for number, source in enumerate(["in --enter-archives", f"in/{name}"]):
        done = run(f"convert {source} -o {number}/ --to npy")
        [line] = done.err.splitlines()
        assert (done.status, list(written(str(number)).values())) == (1, values)
        assert re.search(f"{name}: .*damaged", line)


@pytest.mark.parametrize("holder", ["tar", "tar.gz"])
@pytest.mark.parametrize("flags", ["", "--include *.rgb"])
def test_an_inner_archive_that_cannot_be_read_is_accounted_for(run, put, holder, flags):
    sparse = member("sparse.tar", tar(ONE_IMAGE), type=tarfile.GNUTYPE_SPARSE)
    put("in", COMPRESSORS[holder](tar(ONE_IMAGE, sparse, member("x.rgb/refused.tar", tar()))))
    done = run(f"check in {flags}")
    assert (done.status, "2 archives were not searched" in done.out) == (0, True)
    done = run(f"check in --enter-archives {flags}")
    named = [line.split(": ")[1] for line in done.err.splitlines()]
    assert (done.status, named) == (1, ["in/x.rgb/refused.tar", "in/sparse.tar"])


@pytest.mark.parametrize("source", ["in/*", "in/tape1", "all.zip/tape1", "all.tgz/tape1"])
def test_an_archive_needs_no_suffix_however_it_is_reached(run, put, source):
    put("in/tape1", data := tar(ONE_IMAGE, member("y.rgb", flat(4))))
    put("all.zip", zipped({"tape1": data}))
    put("all.tgz", tgz(member("tape1", data)))
    done = run(f"convert {source} -o out --to npy --enter-archives")
    assert (done.status, written()) == (0, {"tape1/x.npy": 3, "tape1/y.npy": 4})
    done = run(f"convert {source} -o one.npy --overwrite --enter-archives")
    assert (done.status, "need a folder" in done.err, os.path.exists("one.npy")) == (2, True, False)


@pytest.mark.parametrize("suffix", ["tar", "tar.gz"])
def test_a_member_can_be_named_through_a_link_to_a_folder(run, put, suffix):
    files = member("v3/a.rgb", flat(1)), member("v3/in.tar", tar(ONE_IMAGE))
    put("all", COMPRESSORS[suffix](tar(*files, symbolic_link("links/latest", "../v3"))))
    done = run("convert all/links/latest/a.rgb all/links/latest/in.tar/x.rgb -o out --to npy")
    assert (done.status, written()) == (0, {"a.npy": 1, "x.npy": 3})


def test_a_printed_name_can_have_both_backslashes_and_escapes(run, put):
    inner = member("new\nline.tar", tar(ONE_IMAGE))
    put("a.tar", tar(member("d\\tex\udce9.rgb", flat(1)), inner))
    lines = run("info a.tar --enter-archives").out.splitlines()
    assert len(lines) == 2
    for line in lines:
        assert run("info", line.rpartition(": ")[0]).out.splitlines() == [line]


@pytest.mark.parametrize(
    ("flags", "values"),
    [
        ("--include *.bw", [5]),
        ("--include tex/a.rgb", [1, 2, 3, 4]),
        ("--include more/v2.tar/*", [2]),
        ("--exclude old", [1, 2, 3, 9]),
        ("--exclude *.gz --exclude v3", [2, 9]),
    ],
)
def test_include_and_exclude_reach_into_archives(run, releases, flags, values):
    assert run(f"convert in -o out --to npy --enter-archives {flags}").status == 0
    assert sorted(written().values()) == values


def test_the_advice_for_a_clash_works(run, releases, put):
    command = "convert in/v1.tar.gz in/more/v2.tar -o out --to npy --include a.rgb"
    done = run(command)
    assert (done.status, written(), done.err.count("--enter-archives writes")) == (1, {}, 2)
    assert run(command, "--enter-archives").status == 0
    assert written() == {"v1.tar.gz/tex/a.npy": 1, "v2.tar/tex/a.npy": 2}
    put("other/v2.tar", tar(member("tex/a.rgb", flat(6))))
    put("other/loose.rgb", flat(6))
    for sources in "in/more/v2.tar other/v2.tar", "in/loose.rgb other/loose.rgb":
        assert run(f"convert {sources} -o o/").err.count("Convert them to different folders") == 2
    assert "Choose another --output" in run("convert in -o in --enter-archives").err


def test_a_member_can_be_named_as_it_is_printed(run, releases, put):
    put("in/odd.tar", tar(member("new\nline.rgb", flat(6)), member("caf\udce9.rgb", flat(7))))
    names = [line.rpartition(": ")[0] for line in run("info in --enter-archives").out.splitlines()]
    values = []
    for name in names:
        assert run("convert -o one.npy --overwrite", name).status == 0
        values.append(int(np.load("one.npy").flat[0]))
    assert sorted(values) == [1, 2, 3, 4, 5, 6, 7, 9]
    assert "8 files: 8" in run("check", *names).out
    assert (
        run("convert in/v1.tar.gz/tex/old/b.bw in/v1.tar.gz/tex/a.rgb -o out/ --to npy").status == 0
    )
    assert written() == {"a.npy": 1, "b.npy": 5}
    done = run("info in/v1.tar.gz/tex in/more/v3/notes")
    assert (done.status, "no such file" in done.err, "is text" in done.err) == (1, True, True)


def test_archives_inside_archives_have_limits(run, put):
    data = flat(1)
    for depth in range(6):
        put(f"{depth}.zip", data := zipped({"in.zip": data}))
    assert "1 file: 1" in run("check --enter-archives 4.zip").out
    assert "inside more than 4 archives" in run("check --enter-archives 5.zip").err
    empty = zipped({})
    put("wide.zip", zipped({"in.zip": zipped({f"{n}.zip": empty for n in range(99)})}))
    command = "convert -o out --enter-archives wide.zip --max-bytes"
    assert ["too many" in run(command, limit).err for limit in (99, "none")] == [True, False]


def test_the_list_of_a_compressed_tar_has_a_limit(run, put, monkeypatch):
    monkeypatch.setattr(tars, "_LISTING_BYTES", 50_000)
    put("a.tgz", tgz(member("d/" * 200 + "f")))
    assert "the list of its members passes the limit" in run("check a.tgz").err


@pytest.mark.parametrize("suffix", COMPRESSORS)
def test_names_and_links_are_resolved_across_the_whole_archive(run, put, suffix):
    early = member("a.rgb", flat(1)), member("mask.a", flat(2))
    frames = [member(f"f{n}.rgb", flat(10 + n)) for n in range(9)]
    planes = [member(f"set.{letter}", bytes([20]) * 16) for letter in "rgb"]
    late = hard_link("old.rgb", "a.rgb"), hard_link("copy", "mask.a"), member("a.rgb", flat(4))
    members = planes[0], *early, *frames, *planes[1:], *late
    put("all", COMPRESSORS[suffix](tar(*members, member("set.a", b"   4   4    "))))
    done = run("convert all -o out --to npy")
    assert (done.status, done.err) == (0, "")
    expected = {"a": 4, "old": 1, "mask": 2, "copy": 2, "set": 20} | {
        f"f{n}": 10 + n for n in range(9)
    }
    assert written() == {f"{name}.npy": value for name, value in expected.items()}


def test_an_image_of_a_later_round_never_replaces_an_output_of_an_earlier_one(run, put):
    frames = [member(f"f{n}.rgb", flat(n)) for n in range(9)]
    put("a.tgz", tgz(member("twin.rgb", flat(20)), *frames, member("twin.bw", flat(30))))
    done = run("convert a.tgz -o out --to npy --overwrite")
    assert (done.status, "twin.bw: it would be written" in done.err) == (1, True)
    assert written()["twin.npy"] == 20


def test_a_file_that_a_later_round_needs_is_copied_again(run, put):
    """Names such as these may make one image, so they are read together."""
    frames = [member(f"f{n}.rgb", flat(n)) for n in range(5)]
    put("a.tgz", tgz(member("x.a", flat(20)), *frames, member("x.b", flat(30))))
    assert run("convert a.tgz -o out --to npy --keep-suffix").status == 0
    assert (written()["x.a.npy"], written()["x.b.npy"]) == (20, 30)


def test_scattered_planes_cost_one_pass_for_each_round(run, put, monkeypatch):
    monkeypatch.setattr(spool, "ROOM", 999)
    passes, contents_of = [], kinds.contents_of
    monkeypatch.setattr(kinds, "contents_of", lambda f: passes.append(f.name) or contents_of(f))
    files = [member(f"{n}.a", b"   4   4    ") for n in range(9)]
    files += [member(f"{n}.{c}", bytes([n + 1]) * 16) for c in "rgb" for n in range(9)]
    put("a.tgz", tgz(*files))
    assert run("convert a.tgz -o out/ --to npy").status == 0
    assert written() == {f"{n}.npy": n + 1 for n in range(9)}
    assert passes.count("a.tgz") <= 4  # two looks at its start, the listing, and the copying


@pytest.mark.parametrize("suffix", ["tar.gz", "tar.bz2", "tar.xz", "tar.lzma"])
def test_what_follows_a_compressed_tar(run, put, suffix):
    first = COMPRESSORS[suffix](tar(member("1.rgb", flat(1))))
    put("padded", first + b"\x1a" * 99 + bytes(99))
    assert run("check padded").status == 0
    for second in "tar", suffix:
        put("joined", first + COMPRESSORS[second](tar(member("2.rgb", flat(2)))))
        done = run("check joined")
        assert (done.status, "members may be lost" in done.out + done.err) == (1, True)


@pytest.mark.parametrize("suffix", ["tar", "tar.gz"])
def test_a_ruined_file_is_known_by_the_name_of_its_link(run, put, suffix):
    files = member("blob", bytes(999)), symbolic_link("1.sgi", "blob"), ONE_IMAGE
    put("a", COMPRESSORS[suffix](tar(*files)))
    done = run("check a")
    assert (done.status, "a/1.sgi" in done.out + done.err) == (1, True)
    files = member("1.sgi", bytes(999)), symbolic_link("blob", "1.sgi"), ONE_IMAGE
    put("a", COMPRESSORS[suffix](tar(*files)))
    assert "a/blob: ignored" in run("check -v a").out


@pytest.mark.parametrize("to", ["npy", "sgi"])
def test_only_images_are_copied_and_only_within_the_room(run, put, temporary, monkeypatch, to):
    sizes, write = [], spool.Spool.write

    def write_and_measure(*arguments):
        copy = write(*arguments)
        sizes.append(sum(path.stat().st_size for path in temporary.glob("*/*")))
        return copy

    monkeypatch.setattr(spool.Spool, "write", write_and_measure)
    junk = b"junk" * 5000
    others = {"disk.iso": junk, "lib.a": junk, "log.gz": gzip.compress(junk, 0)}
    frames = {f"f.{n}": flat(n) for n in range(20)}
    put("a.tgz", tgz(*(member(*each) for each in (others | frames).items())))
    assert "converted 20 files" in run(f"convert a.tgz -o out --to {to}").out
    assert (len(sizes), max(sizes) < 2000) == (20, True)


def test_other_formats_in_a_compressed_tar(run, put):
    put("a.tgz", tgz(member("a.pgm", b"P5 1 1 255\n\7"), member("notes", b"text")))
    done = run("convert a.tgz -o out")
    assert (done.status, "--to sgi" in done.err) == (1, True)
    assert (run("convert a.tgz -o out --to sgi").status, os.listdir("out")) == (0, ["a.sgi"])


@pytest.mark.parametrize("suffix", ["tar.gz", "tar.bz2", "tar.xz"])
def test_nothing_is_converted_from_an_archive_that_fails_its_checksum(run, put, suffix):
    data = bytearray(COMPRESSORS[suffix](tar(*(member(f"{n}.rgb", flat(n)) for n in range(6)))))
    data[{"tar.gz": -6, "tar.bz2": -2, "tar.xz": -10}[suffix]] ^= 1
    put("bad", data)
    done = run("convert bad -o out --to npy --json")
    [record] = map(json.loads, done.out.splitlines())
    assert (done.status, written(), record["path"], record["status"]) == (1, {}, "bad", "failed")
    assert "--errors salvage" in record["reason"]
    done = run("convert bad -o out --to npy --errors salvage --json")
    assert (done.status, written()) == (0, {f"{n}.npy": n for n in range(6)})
    assert done.out.count("its archive fails its checksum") == 6
    assert "warning: bad: " in done.err


def test_a_salvage_still_reports_the_members_that_a_compressed_tar_has_lost(run, put):
    stored = gzip.compress(tar(*(member(f"{n}.rgb", flat(n)) for n in range(3))), 0)
    put("bad", stored.replace(b"1.rgb", b"x.rgb"))  # Both checksums are now wrong.
    done = run("convert bad -o out --to npy --errors salvage --json")
    failed = [each for each in map(json.loads, done.out.splitlines()) if each["status"] == "failed"]
    assert (done.status, written()) == (1, {"0.npy": 0, "2.npy": 2})
    assert [(each["path"], "header" in each["reason"]) for each in failed] == [("bad", True)]


@pytest.mark.parametrize("suffix", ["tar", "tar.gz", "tar.Z"])
def test_an_archive_that_is_cut_short(run, put, suffix):
    whole = member("1.rgb", flat(1))
    put("between", COMPRESSORS[suffix](whole))
    done = run("check between")
    assert (done.status, "members may be missing" in done.err) == (1, True)
    put("inside", COMPRESSORS[suffix](whole + member("2.rgb", flat(2, 30))[:1500]))
    done = run("convert inside -o out --to npy")
    assert (done.status, written(), "cut off inside 2.rgb" in done.err) == (1, {"1.npy": 1}, True)
    run("convert inside -o out --to npy --errors salvage --skip-existing")
    assert np.load("out/2.npy")[[0, -1], 0].tolist() == [0, 2]


def test_a_bad_header_is_one_line_and_the_run_goes_on(run, put):
    bad = member("1.rgb", flat(1)) + member("x", size=-512) + END
    put("a.tar", bad)
    put("b.tgz", gzip.compress(bad))
    done = run("check a.tar b.tgz")
    assert [line.split(": ")[1] for line in done.err.splitlines()] == ["a.tar", "b.tgz"]
    assert (done.status, "checked 4 files: 2 " in done.out) == (1, True)


def test_an_archive_that_changes_between_the_passes_is_refused(run, put, monkeypatch):
    put("a.tgz", tgz(*(member(f"{n}.rgb", flat(n)) for n in range(9))))
    empty = spool.Spool.empty

    def replace_archive(self):
        Path("a.tgz").write_bytes(gzip.compress(tar(*[member("0.rgb", flat(99))] * 9), 0))
        empty(self)

    monkeypatch.setattr(spool.Spool, "empty", replace_archive)
    done = run("convert a.tgz -o out --to npy")
    assert (done.status, "changed while it was being read" in done.err) == (1, True)
    assert written() == {f"{n}.npy": n for n in range(3)}


@linux_only
def test_a_full_temporary_folder_is_named_and_the_record_is_printed(put, tmp_path, temporary):
    put("a.tgz", tgz(*(member(f"{n}.rgb", flat(1, 100)) for n in range(20))))
    put("b.tgz", tgz(member("b.rgb", flat(2))))  # It needs the room that the first has taken.
    script = """
        import os, resource, sys
        from sgi_fast.cli import main
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
        os.dup2(1, 2)
        print(main("convert a.tgz b.tgz -o out --to npy --json".split()))
    """
    said = python(script, cwd=tmp_path, env=os.environ | {"TMPDIR": str(temporary)})
    first, second = (json.loads(line) for line in said.splitlines() if line.startswith("{"))
    assert (first["path"], first["status"], second["status"]) == ("a.tgz", "failed", "converted")
    assert f"the temporary folder {temporary} is full" in first["reason"]
    assert ("converted 1 file" in said, said[-1]) == (True, "1")


WINDOWS_NAMES = {
    "aux.npy": "_aux.npy",
    "NUL.npy": "_NUL.npy",
    "com1.x.npy": "_com1.x.npy",
    "con/lpt9 .npy": "_con/_lpt9 .npy",
    "c:/a:b.npy": "c_/a_b.npy",
    'what?*<>|".npy': "what______.npy",
    "dot./space /a\t.npy": "dot_/space_/a_.npy",
    "auxiliary/com10.npy": "auxiliary/com10.npy",
}


def test_names_that_windows_cannot_store(run, put):
    assert [for_windows(name).replace("\\", "/") for name in WINDOWS_NAMES] == [
        *WINDOWS_NAMES.values()
    ]
    put("a.tar", tar(*(member(name[:-3] + "rgb", flat(n)) for n, name in enumerate(WINDOWS_NAMES))))
    done = run("convert a.tar -o out --to npy")
    names = WINDOWS_NAMES.values() if os.name == "nt" else WINDOWS_NAMES
    assert (done.status, written()) == (0, {name: n for n, name in enumerate(names)})
    assert done.err.count("Windows cannot store that name") == (7 if os.name == "nt" else 0)
