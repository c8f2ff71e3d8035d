"""An archive gives the names, pixels and times that GNU tar or unzip leaves on disk.

Each test generates archives from a seed, unpacks them with the real program, and compares.
"""

import os
import random
import shutil
import stat
import struct
import subprocess
import tarfile
import time
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
from children import linux_only, tool
from packing import COMPRESSORS, END, flat, hard_link, member, old_tar, patched, symbolic_link, tar

import sgi_fast
from sgi_fast.cli import main
from sgi_fast.search import spool

pytestmark = linux_only
SEEDS = int(os.environ.get("SGI_FAST_ARCHIVE_SEEDS", "12"))
FOLDERS = ["", "", "tex/", "tex/old/", "v2/", "latest/", "a b/", "größe/", "deep" * 20 + "/"]
STEMS = ["a", "b", "c", "wing 2", "-n", "翼", "caf\udce9", "back\\slash", "new\nline", "x" * 85]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LC_ALL", "C.UTF-8")
    monkeypatch.setattr(spool, "ROOM", 2000)  # A compressed tar then takes several passes.


def quick_first(values, count):
    """The first few values are in the default run, and the others are trials."""
    return [
        *values[:count],
        *(pytest.param(each, marks=pytest.mark.trial) for each in values[count:]),
    ]


def unpacked(*command):
    """Each image that the command leaves in the folder x, with its bytes and its time."""
    shutil.rmtree("x", ignore_errors=True)
    os.mkdir("x")
    tool(command[0], "-v" if command[0] == "unzip" else "--version")
    subprocess.run(command, capture_output=True, cwd="x")  # It may refuse some of the members.
    paths = (Path(folder, name) for folder, _, names in os.walk("x") for name in names)
    top = Path("x").resolve()
    files = (path for path in paths if path.is_file() and path.resolve().is_relative_to(top))
    return {
        str(path.relative_to("x")): (path.read_bytes()[512:], path.stat().st_mtime_ns)
        for path in files
        if path.read_bytes().startswith(b"\1\xda")
    }


def converted(archive):
    shutil.rmtree("out", ignore_errors=True)
    flags = "-o out --to npy --keep-suffix --keep-times --no-sync --workers 1"
    status = main(["convert", archive, *flags.split()])
    paths = (path for path in Path("out").rglob("*.npy") if path.is_file())
    return status, {
        str(path.relative_to("out"))[:-4]: (np.load(path)[::-1].tobytes(), path.stat().st_mtime_ns)
        for path in paths
    }


def compare(archive, expected, has_no_errors=False):
    status, images = converted(archive)
    assert images == expected
    assert status == 0 or not has_no_errors
    if status == 0 and expected and archive.endswith((".tar", ".zip")):
        found = {
            each.name: sgi_fast.imread(each)[::-1].tobytes() for each in sgi_fast.find(archive)
        }
        assert found == {name: pixels for name, (pixels, _) in expected.items()}


def compare_tar(data, choose, has_no_errors=False):
    Path("a.tar").write_bytes(data)
    expected = unpacked("tar", "-xf", "../a.tar")
    suffix = choose.choice([*COMPRESSORS][1:])
    Path(f"a.{suffix}").write_bytes(COMPRESSORS[suffix](data))
    for archive in "a.tar", f"a.{suffix}":
        compare(archive, expected, has_no_errors)
    return expected


@pytest.mark.parametrize("seed", quick_first(range(SEEDS // 4), 1))
@pytest.mark.parametrize("format", ["v7", "ustar", "oldgnu", "gnu", "posix", "incremental"])
def test_archives_that_gnu_tar_writes_and_appends_to(format, seed):
    tool("tar", "--version")
    choose = random.Random(f"{format} {seed}")
    options = ["-g", f"../{seed}.snar"] if format == "incremental" else ["--format", format]
    options += ["-b", str(choose.choice([1, 20, 126]))]
    for step in range(1 if format == "incremental" else 3):
        names = change_some_files(choose, longest=95 if format in ("v7", "ustar") else 999)
        listed = ["."] if step == 0 else [f"./{name}" for name in [*names, names[0]]]
        command = ["tar", "-rf" if step else "-cf", "../made.tar", *options, "--no-unquote"]
        subprocess.run([*command, *listed], cwd="in", check=True)
    assert compare_tar(Path("made.tar").read_bytes(), choose, has_no_errors=True)


def change_some_files(choose, longest):
    """Writes, replaces and links files in the folder "in", and returns their names."""
    names = []
    while len(names) < 8:
        name = choose.choice(FOLDERS) + choose.choice(STEMS) + choose.choice([".rgb", ".sgi", ""])
        if len(os.fsencode(name)) > longest:
            continue
        files = sorted(each for each in Path("in").rglob("*") if not each.is_symlink())
        path = Path("in", name)
        files = [each for each in files if each.is_file() and each != path]
        action = choose.choice(["file", "file", "hard", "symbolic"]) if files else "file"
        target = os.path.relpath(choose.choice(files), path.parent) if files else ""
        if action == "symbolic" and (os.path.lexists(path) or len(os.fsencode(target)) > longest):
            continue
        # GNU tar makes such a link last, and by its inode's number decides whether a later member
        # has replaced it. So the result depends on whether the file system reuses that number.
        if path.is_symlink() and os.readlink(path).startswith(".."):
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        if action == "file":
            path.write_bytes(flat(choose.randrange(256), choose.choice([4, 30])))
            os.utime(path, ns=(0, choose.randrange(10**18)))
        else:
            os.link(path.parent / target, path) if action == "hard" else path.symlink_to(target)
        names.append(name)
    return names


def any_members(choose):
    """Members in any order, with few names, so that they replace and link to each other."""
    format = choose.choice([tarfile.USTAR_FORMAT, tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
    folders = ["", "", "", "d/", "d/e/", "link/", choose.choice(FOLDERS)]
    stems = ["a", "b", "c", choose.choice(STEMS)]

    def name():
        return choose.choice(folders) + choose.choice(stems) + ".rgb"

    def folder():
        return choose.choice(["d", "d/e", "link", "d/link"])

    def spelt(path):
        return choose.choice(["", "", "./", "/"]) + path.replace("/", choose.choice(["/", "//"]))

    for _ in range(40):
        fields = {"format": format, "mtime": choose.randrange(2**31)}
        image = flat(choose.randrange(256), choose.choice([4, 30]))
        makers = [
            *[(member, spelt(name()), image)] * 8,
            *[(hard_link, name(), spelt(name()))] * 3,
            *[(symbolic_link, name(), choose.choice(["", "./", "e/"]) + name())] * 2,
            (symbolic_link, f"d/up{choose.random()}.rgb", "../" + name()),
            (symbolic_link, folder(), choose.choice(["d", "e", "d/e"])),
            (member, folder() + "/", b""),
            (member, choose.choice([name(), folder()]), b"no image\n"),
        ]
        make, *arguments = choose.choice(makers)
        if make is member and not arguments[1]:
            fields["type"] = choose.choice([tarfile.DIRTYPE, tarfile.AREGTYPE])
        elif make is member:
            fields["type"] = choose.choice([tarfile.REGTYPE, tarfile.AREGTYPE, tarfile.CONTTYPE])
        if len(os.fsencode(arguments[0])) < 100 or format != tarfile.USTAR_FORMAT:
            try:
                yield make(*arguments, **fields)
            except ValueError:  # The link's target is too long for this format.
                continue


@pytest.mark.parametrize("seed", quick_first(range(2 * SEEDS), 6))
def test_any_order_of_files_links_and_folders_in_a_tar(seed):
    choose = random.Random(seed)
    pack = choose.choice([tar, old_tar])
    assert compare_tar(pack(*any_members(choose), record=choose.choice([4096, 10240])), choose)


def v7_member(choose, name, data):
    """The header has no magic number, and spaces before its numbers. Unused bytes hold junk."""
    numbers = b"%6o \0" * 3 % (0o644, 5, 5) + b"%11o " * 2 % (len(data), choose.randrange(10**9))
    header = (name + b"\0" + choose.randbytes(99))[:100] + numbers + bytes(10)
    stored = header + choose.randbytes(512 - len(header)) + data
    return patched(stored + choose.randbytes(-len(data) % 512), 0, b"")


def v7_members(choose, count):
    images = (flat(choose.randrange(1, 256), choose.choice([4, 30])) for _ in range(count))
    return b"".join(v7_member(choose, b"%d.rgb" % n, image) for n, image in enumerate(images))


@pytest.mark.parametrize("blocks", quick_first([20, 10, 126, 400], 1))
@pytest.mark.parametrize("stale", ["own", "memory", "another archive", "another archive's end"])
@pytest.mark.parametrize("padding", [b"", bytes(3000), b"\x1a" * 128], ids=len)
def test_old_archives_with_stale_bytes_and_padding(blocks, stale, padding):
    choose, record = random.Random(f"{blocks} {stale} {len(padding)}"), blocks * 512
    if stale == "own":
        data = old_tar(v7_members(choose, blocks // 3 + 1), record=record)
    else:
        buffer = {
            "memory": choose.randbytes(record),
            "another archive": v7_members(choose, blocks),
            "another archive's end": tar(v7_members(choose, blocks // 8), record=record),
        }[stale]
        data = v7_members(choose, 1) + END
        data += buffer[(end := len(data)) : record]
    Path("a.tar").write_bytes(data + padding)
    tool("tar", "-tf", "a.tar")
    expected = unpacked("tar", "-xf", "../a.tar")
    if stale.startswith("another") and b".rgb\0" in data[end:]:
        # Such headers cannot be told from those after a zeroed one.
        assert converted("a.tar")[0] == 1
    else:
        compare("a.tar", expected, has_no_errors=True)


@pytest.mark.parametrize("suffix", [*COMPRESSORS][1:])
def test_a_compressed_tar_that_a_tape_has_padded_with_zeros(suffix):
    data = old_tar(v7_members(random.Random(0), 45), record=126 * 512)
    Path("a.tar").write_bytes(data)
    Path(f"a.{suffix}").write_bytes(COMPRESSORS[suffix](data) + bytes(4000))
    compare(f"a.{suffix}", unpacked("tar", "-xf", "../a.tar"), has_no_errors=True)


@pytest.mark.parametrize("size", [b"%011o\n", b"\t%010o ", b"%012o"])
def test_any_white_space_can_surround_a_number(size):
    data = tar(patched(member("a.rgb", flat(1)), 124, size % len(flat(1))))
    assert compare_tar(data, random.Random(0), has_no_errors=True)


def test_a_path_leads_through_no_more_links_than_linux_follows():
    images = [member("here/" * count + f"{count}.rgb", flat(count)) for count in (10, 41)]
    data = tar(symbolic_link("here", "."), *images)
    assert list(compare_tar(data, random.Random(0))) == ["10.rgb"]


def test_members_after_a_damaged_header_are_found_as_tar_finds_them():
    members = [member(f"{n % 3}.rgb", flat(n + 1, 30)) for n in range(6)]
    members[4] = b"?" + members[4][1:]
    assert len(compare_tar(tar(*members), random.Random(0))) == 3


def test_members_after_a_damaged_first_header_with_no_magic_number():
    choose = random.Random(0)
    assert len(compare_tar(tar(b"?" + v7_members(choose, 3)[1:]), choose)) == 2


@pytest.mark.parametrize("target", ["../a.rgb", "../../a.rgb", "d/../a.rgb", "/../d/../d/a.rgb"])
def test_a_hard_link_whose_target_goes_up(target):
    data = tar(member("a.rgb", flat(1)), member("d/a.rgb", flat(2)), hard_link("b.rgb", target))
    assert "b.rgb" in compare_tar(data, random.Random(0), has_no_errors=True)


def test_a_volume_label_leaves_its_name_free():
    with zipfile.ZipFile("a.zip", "w") as archive:
        for name, data, attributes in ("DISK1", b"", 8), ("DISK1/a.rgb", flat(1), 32):
            info = zipfile.ZipInfo(name)
            info.create_system, info.external_attr = 0, attributes
            archive.writestr(info, data)
    expected = unpacked("unzip", "../a.zip")
    assert list(expected) == ["DISK1/a.rgb"]
    compare("a.zip", expected, has_no_errors=True)


def add_to_zip(archive, choose, name, data, mode=stat.S_IFREG):
    """Returns the placeholder for the name's bytes, since zipfile would encode them its own way."""
    system = 3 if mode == stat.S_IFLNK else choose.choice([0, 3, 3, 19])
    stored, extra = os.fsencode(name), b""
    is_utf8 = "\udce9" not in name
    if system == 0 and not is_utf8:
        system = 3
    elif system == 0 and not name.isascii():
        stored = name.encode("ascii", "replace")
        extra = field(0x7075, struct.pack("<BI", 1, zlib.crc32(stored)) + os.fsencode(name))
    if system == 0 and not extra and choose.random() < 0.5:
        stored = stored.replace(b"/", b"\\")
    seconds = choose.choice([choose.randrange(2**31), 2**31 + choose.randrange(10**8)])
    extra += choose.choice(
        [
            b"",
            field(0x5455, struct.pack("<BI", 1, seconds)),
            field(0x5455, struct.pack("<BII", 3, seconds, 5)),
            field(0x5455, struct.pack("<BI", 2, seconds)),
            field(0x5855, struct.pack("<II", 5, seconds)),
        ]
    )
    is_flagged = is_utf8 and system == 3 and not extra and choose.random() < 0.5
    placeholder = f"<{len(archive.filelist)}".ljust(len(stored), ">")
    when = (choose.choice([1995, 2040]), 5, 9, 15, 13, 2 * choose.randrange(30))
    info = zipfile.ZipInfo(name if is_flagged else placeholder, when)
    info.create_system, info.extra, info.external_attr = system, extra, (mode | 0o644) << 16
    archive.writestr(info, data, choose.choice([zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED]))
    return placeholder.encode(), stored


def field(tag, data):
    return struct.pack("<HH", tag, len(data)) + data


@pytest.fixture
def far_east(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.filterwarnings("ignore:Duplicate name", "ignore:.*leads outside")
@pytest.mark.parametrize("seed", quick_first(range(SEEDS), 3))
def test_generated_zip_archives(seed, far_east):
    choose = random.Random(seed)
    folders = [*choose.sample(FOLDERS, 3), "", "/", "./", "../", "tex/../"]
    Path("a.zip").write_bytes(choose.choice([b"", b"PK00", b"#!/bin/sh\nexit\n"]))
    with zipfile.ZipFile("a.zip", "a") as archive:
        stored_names = []
        for number in range(25):
            name = choose.choice(folders) + choose.choice(STEMS) + choose.choice([".rgb", ".bw"])
            stored_names.append(add_to_zip(archive, choose, name, flat(number)))
        linked = [("tex/last.rgb", flat(99), stat.S_IFREG)]
        linked += [("latest2", b"tex", stat.S_IFLNK)]
        linked += [("tex/link.rgb", b"../latest2/last.rgb", stat.S_IFLNK)]
        stored_names += [add_to_zip(archive, choose, *each) for each in linked]
    data = Path("a.zip").read_bytes()
    for placeholder, stored in stored_names:
        data = data.replace(placeholder, stored)
    Path("a.zip").write_bytes(data)
    expected = unpacked("unzip", "-o", "-^", "../a.zip")
    assert "tex/link.rgb" in expected
    compare("a.zip", expected)


@pytest.mark.parametrize("options", ["-0", "-9", "-X", "-fz", "-Zbzip2"])
def test_archives_that_zip_writes_and_updates(options, far_east):
    tool("zip", "-v")
    choose = random.Random(options)
    for _ in range(2):
        change_some_files(choose, longest=999)
        subprocess.run(["zip", "-qry", options, "../a.zip", "."], cwd="in", check=True)
    expected = unpacked("unzip", "-o", "-^", "../a.zip")
    assert expected
    compare("a.zip", expected)
