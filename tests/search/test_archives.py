"""What `find` makes of old, odd and damaged archives. tests/peers compares with tar and unzip."""

import gzip
import io
import os
import re
import struct
import subprocess
import tarfile
import zipfile
from pathlib import Path

import pytest
from children import posix_only, tool
from packing import (
    COMPRESSORS,
    END,
    flat,
    hard_link,
    member,
    old_tar,
    patched,
    symbolic_link,
    tar,
)

import sgi_fast
from sgi_fast import CorruptImageError, SgiError, SgiWarning, find

ONE, TWO = member("1.rgb", flat(1)), member("2.rgb", flat(2))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def values(data, **options):
    """Each image in the archive, with the value of its samples."""
    Path("a").write_bytes(data)
    return {each.name: int(sgi_fast.imread(each)[0, 0]) for each in find("a", **options)}


def salvaged(data, said):
    """The archive is refused for that cause. Returns what a salvage then gives."""
    with pytest.raises(SgiError, match=f'^a.*{said}.*errors="salvage"'):
        values(data)
    with pytest.warns(SgiWarning, match=f"^a.*{said}"):
        return values(data, errors="salvage")


def zipped(*members, prefix=b""):
    with zipfile.ZipFile(file := io.BytesIO(prefix), "a") as archive:
        for info, data in members:
            archive.writestr(info, data)
    return file.getvalue()


def zip_info(name, system, extra=b""):
    info = zipfile.ZipInfo()
    info.filename, info.create_system, info.extra = name, system, extra
    return info


@pytest.mark.parametrize("blocks", [7, 20, 64, 126, 400])
@pytest.mark.parametrize("side", [4, 150])  # The stale bytes are mostly headers, or only samples.
def test_stale_bytes_in_the_last_record_are_padding(blocks, side):
    least = 1 + blocks * 512 // len(flat(0, side))
    for count in range(least, least + 7):
        members = [member(f"{n % 5}.rgb", flat(n % 256, side)) for n in range(count)]
        expected = {f"{n % 5}.rgb": n % 256 for n in range(count)}
        assert values(old_tar(*members, record=blocks * 512)) == expected


@pytest.mark.parametrize("stale", [b"junk" * 900, ONE])
def test_the_rest_of_a_single_record_may_hold_anything_but_a_new_header(stale):
    assert values((ONE + END + stale).ljust(10240, b"\0")) == {"1.rgb": 1}


@pytest.mark.parametrize("end", [bytes(512), END, END + b"\x1a" * 7, END + bytes(9 << 20)], ids=len)
def test_any_amount_of_filling_can_end_a_tar(end):
    assert values(ONE + end) == {"1.rgb": 1}


def test_stale_bytes_may_come_from_an_earlier_record_than_the_last_but_one():
    """BSD tar wrote the whole records of a large file without passing them through its buffer."""
    record = 126 * 512
    data = ONE * 42 + member("2.rgb", flat(2, 370)) + END
    assert values(data + data[len(data) % record : record]) == {"1.rgb": 1, "2.rgb": 2}


def test_a_member_that_cannot_be_unpacked_is_an_error_only_if_it_is_an_image():
    assert values(tar(ONE, member("1.rgb/notes", b"text"))) == {"1.rgb": 1}
    with pytest.raises(SgiError, match=r"^a/1\.rgb/image: .*cannot be unpacked"):
        values(tar(ONE, member("1.rgb/image", flat(2))))


MANY = [member(f"{n}.rgb", flat(n)) for n in range(9)]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (tar(ONE), tar(TWO)),
        (tar(ONE), tar(ONE)),
        (tar(ONE), TWO),
        (tar(ONE, record=512), tar(TWO, record=512)),
        (tar(ONE, record=512), tar(member("2.rgb", flat(2, 200)))),
        (tar(ONE, record=512), tar(member("2.rgb", bytes(6144)), record=512)),
        (old_tar(*MANY), old_tar(*MANY)),
        (old_tar(*MANY), tar(ONE) + tar(TWO)),
        (tar(*MANY), tar(MANY[5])),
        (tar(ONE, record=126 * 512), tar(TWO, record=126 * 512)),
        (tar(ONE) + bytes(5 << 20), tar(TWO)),
    ],
    ids=lambda data: len(data),
)
def test_a_second_archive_is_an_error(first, second):
    with pytest.raises(CorruptImageError, match=r"^a: .*a second tar archive follows"):
        values(first + second)


@pytest.mark.parametrize("record", [512, 10240])
def test_a_second_archive_with_the_same_headers_is_an_error(record):
    data = (ONE + END + member("1.rgb", flat(2)) + END).ljust(record, b"\0")
    assert salvaged(data, "second tar") == {"1.rgb": 1}


BIG = member("big.rgb", flat(5, 150))


@pytest.mark.parametrize(
    ("data", "said", "names"),
    [
        (ONE + TWO, "ends without its blocks of zeros", "12"),
        (ONE + bytes(100), "ends without its blocks of zeros", "1"),
        (ONE + TWO[:300], "ends without its blocks of zeros", "1"),
        (tar(ONE, bytes(512), TWO), "ends at byte 1536", "12"),
        (tar(ONE, bytes(len(BIG)), TWO), "header was zeroed", "12"),
        (tar(ONE, bytes(512) + TWO[512:]), "header was zeroed", "1"),
        (tar(ONE, bytes(4096) + BIG[4096:]), "header was zeroed", "1"),
        (tar(ONE, b"?" + BIG[1:], TWO), "byte 1536 has a wrong checksum", "12"),
        (tar(ONE) + tar(TWO), "second tar", "12"),
        (tar(ONE, bytes(1536), TWO), "second tar", "12"),
        (tar(ONE) + gzip.compress(tar(TWO), mtime=0), "no padding", "1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_tar_that_may_have_lost_members_is_refused_and_can_be_salvaged(data, said, names):
    assert salvaged(data, said) == {f"{name}.rgb": int(name) for name in names}


def test_a_salvage_takes_no_member_from_stale_padding():
    members = [member(f"{n}.rgb", flat(n + 1, 50)) for n in range(5)]
    data = old_tar(ONE, b"?" + BIG[1:], *members)
    assert data.count(b"3.rgb") == 2
    assert salvaged(data, "checksum") == {f"{n}.rgb": n + 1 for n in range(5)}


def test_a_salvage_gives_the_start_of_a_member_that_is_cut_off():
    Path("a").write_bytes(ONE + BIG[:9000])
    with pytest.warns(SgiWarning, match="cut off inside big.rgb"):
        _, cut = find("a", errors="salvage")
    with pytest.raises(CorruptImageError, match=r"a/big\.rgb: truncated"):
        sgi_fast.imread(cut)
    with pytest.warns(SgiWarning, match="truncated"):
        assert sgi_fast.imread(cut, errors="salvage")[[0, -1], 0].tolist() == [0, 5]


def test_only_salvage_accepts_lost_members():
    with pytest.raises(CorruptImageError):
        values(ONE, errors="tolerant")
    with pytest.raises(ValueError, match="errors must be one of"):
        values(tar(ONE), errors="ignore")
    with pytest.raises(CorruptImageError, match="cut off"):  # There is nothing to return.
        values(zipped(("1.rgb", flat(1)))[:-9], errors="salvage")


def pax(**records):
    return member("p.rgb", flat(3), format=tarfile.PAX_FORMAT, pax_headers=records)


@pytest.mark.parametrize(
    ("bad", "said"),
    [
        (member("x", size=-512), "size that is negative|invalid offset"),
        (patched(TWO, 124, b"lots"), "invalid"),
        (pax(size="-1"), "size that is negative|invalid offset"),
        (member("x", size=1 << 40, type=b"L"), "headers pass the limit|empty header"),
        (member("x", b"p\0", type=b"L") * 3000 + TWO, "headers pass the limit"),
        (member("x", b"9" * 999_999, type=b"x"), "malformed pax record|invalid header"),
        (member("x" * 5000), "name of over 4,096 bytes"),
        (member("x", b"99 path=x\n", type=b"x"), "malformed pax record|invalid header"),
        (member("x", b"0 path=x\n", type=b"x"), "malformed pax record|invalid header"),
        (member("x", size=1 << 80), "cut off inside x"),
        (b"?" + TWO[1:], "byte 1536 has a wrong checksum"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_header_is_one_error_about_the_archive(bad, said):
    """Newer versions of tarfile notice some of these first, and say so in their own words."""
    with pytest.raises(CorruptImageError, match=f"^a: the tar archive is damaged: .*({said})"):
        values(tar(ONE, bad))


@pytest.mark.parametrize(
    "odd",
    [
        pax(mtime="inf"),
        pax(comment="x" * (3 << 20)),
        pax(mtime="1e999"),
        pax(size=str(len(flat(3))).zfill(30)),
        member("p.rgb", flat(3), mtime=1 << 70),
        member("p.rgb", flat(3), mtime=-5),
        member("x", b"p.rgb\0", type=b"L") * 3 + member("short", flat(3)),
        patched(member("p.rgb", flat(3)), 265, b"\xe9\xe9", signed=True),
        patched(member("p.rgb", flat(3)), 257, b"\0" * 8 + b"junk" * 60),  # V7
        patched(member("p.rgb", flat(3)), 345, b"14712345670\0"),  # GNU's access time
        patched(member("p.rgb", flat(3)), 124, b"%11o " % len(flat(3))),
        member("p.rgb", flat(3), type=b"Q"),
        member("label", type=b"V") + member("d/", b"Yp\0\0", type=b"D") + pax(),
        member("d/", size=512) + patched(symbolic_link("p.rgb", "x"), 124, b"1000\0") + pax(),
    ],
    ids=lambda data: "",
)
def test_odd_headers_that_tar_reads(odd):
    assert values(tar(odd, ONE)) == {"p.rgb": 3, "1.rgb": 1}


@pytest.mark.parametrize("name", ["SCMI.rgb", "BZh91.rgb", "PK\3\4.rgb"])
def test_a_tar_whose_first_name_looks_like_a_magic_number(name):
    assert values(tar(member(name, flat(1)))) == {name: 1}


def test_a_hard_link_means_the_member_before_it_and_a_symbolic_link_the_last():
    links = hard_link("hard", "1.rgb"), symbolic_link("soft", "1.rgb"), hard_link("1.rgb", "1.rgb")
    assert values(tar(ONE, *links)) == {"1.rgb": 1, "hard": 1, "soft": 1}
    assert values(tar(ONE, *links, member("1.rgb", flat(9)))) == {"1.rgb": 9, "hard": 1, "soft": 9}
    with pytest.raises(SgiError, match=r"^a/early\.rgb: .*link to no file"):
        values(tar(hard_link("early.rgb", "1.rgb"), ONE))


def test_a_hard_link_to_a_missing_file_is_an_error_under_any_name():
    data = tar(ONE, hard_link("tail", "wing"))
    assert salvaged(data, "tail: .*link to no file") == values(data, exclude="tail") == {"1.rgb": 1}


def test_as_in_tar_nothing_is_unpacked_through_a_link_that_goes_up():
    start = member("v2/a.rgb", flat(5)), symbolic_link("in", "v2"), symbolic_link("d/up", "../v2")
    assert values(tar(*start, member("in/b.rgb", flat(6)))) == {"v2/a.rgb": 5, "v2/b.rgb": 6}
    with pytest.raises(SgiError, match=r"^a/d/up/b\.rgb: .*cannot be unpacked"):
        values(tar(*start, member("d/up/b.rgb", flat(6))))


def test_a_link_can_lead_through_a_link_to_a_folder():
    links = symbolic_link("latest", "v2"), symbolic_link("b.rgb", "latest/../latest/a.rgb")
    assert values(tar(member("v2/a.rgb", flat(5)), *links)) == {"b.rgb": 5, "v2/a.rgb": 5}


@posix_only
@pytest.mark.parametrize("options", ["-Hgnu", *(f"--sparse-version={n}" for n in (0.0, 0.1, 1.0))])
def test_a_sparse_member_is_an_error_only_if_it_may_be_an_image(options):
    for name, start in ("disk.iso", b"no image"), ("holes", flat(1)):
        with open(name, "wb") as file:
            for part in range(60):  # Their map takes more than one block.
                file.seek(part << 16)
                file.write(start)
    Path("z.rgb").write_bytes(flat(2))
    data = tool(
        "tar",
        "-cSf-",
        "-Hposix" if "sparse" in options else "-b20",
        options,
        "disk.iso",
        "holes",
        "z.rgb",
    )
    assert len(data) < 1 << 20
    with pytest.raises(SgiError, match=r"^a/holes: the member is a sparse file"):
        values(data)
    assert values(data, exclude="holes") == {"z.rgb": 2}


@pytest.mark.parametrize(
    "prefix", [b"PK00", b"PK\7\10", b"#!/bin/sh\nexit\n", b"MZ" + bytes(999)], ids=len
)
def test_anything_can_come_before_a_zip(prefix):
    assert values(zipped(("1.rgb", flat(1)), prefix=prefix)) == {"1.rgb": 1}


@pytest.mark.parametrize("comment", [b"", b"note", bytes(65535)], ids=len)
@pytest.mark.parametrize("prefix", [b"", bytes(999)], ids=len)
@pytest.mark.parametrize("limit", [100, 600, zipfile.ZIP64_LIMIT])
def test_the_directory_of_a_zip_is_found_in_each_of_its_forms(monkeypatch, limit, prefix, comment):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", limit)  # Larger values go into Zip64 fields.
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.comment = comment
        for number in range(4):
            archive.writestr(f"{number}.rgb", flat(number), [0, 8][number % 2])
    assert values(prefix + file.getvalue()) == {f"{number}.rgb": number for number in range(4)}


@pytest.mark.parametrize("prefix", [b"", b"MZ" + bytes(999)], ids=len)
@pytest.mark.parametrize("kept", [0, 3, 200])
def test_a_cut_zip_is_not_taken_for_the_zip_inside_it(prefix, kept):
    inner = zipped(("2.rgb", flat(2)))
    data = zipped(("1.rgb", flat(1)), ("in.zip", inner), ("3.rgb", flat(3)), prefix=prefix)
    Path("a.zip").write_bytes(data[: data.index(inner) + len(inner) + kept])
    with pytest.raises(CorruptImageError, match=r"^a\.zip: .*cut off"):
        find("a.zip")


@pytest.mark.parametrize("prefix", [b"", b"MZ" + bytes(999)], ids=len)
def test_joined_zips_are_refused_and_a_salvage_reads_them_all(prefix):
    data = prefix + b"".join(zipped((f"{n}.rgb", flat(n))) for n in (1, 2, 3))
    assert salvaged(data, "joined") == {"1.rgb": 1, "2.rgb": 2, "3.rgb": 3}


def test_a_zip_whose_directory_leaves_out_members():
    one, two = zipped(("1.rgb", flat(1))), zipped(("2.rgb", flat(2)))
    assert salvaged(one[:-9] + two, "leaves out") == {"2.rgb": 2}
    assert salvaged(one + two[:-30], "cut off") == {"1.rgb": 1}
    data = bytearray(zipped(("1.rgb", flat(1)), ("2.rgb", flat(2))))
    data[data.index(b"PK\1\2") + 32] = 51  # A comment of this length swallows the second entry.
    assert salvaged(data, "lists 1 of its 2 members") == {"1.rgb": 1}


@posix_only
def test_a_split_zip_is_refused_as_split_with_advice_that_works():
    for number in range(9):
        Path(f"{number}.rgb").write_bytes(flat(number, 150))
    tool("zip", "-q0", "-s64k", "NAME.zip", *(f"{number}.rgb" for number in range(9)))
    for part in "NAME.z01", "NAME.zip":
        with pytest.raises(SgiError, match="one part of a split zip") as caught:
            find(part)
        assert "damaged" not in str(caught.value)
    tool(*re.search("`(.*)`", str(caught.value))[1].split())
    assert sgi_fast.imread_batch(find("whole.zip"))[:, 0, 0].tolist() == [*range(9)]


@pytest.mark.parametrize("other", ["a\tb", "a\x1bb", "ab;1", "aB", "ab "])
def test_two_names_in_a_zip_stay_two(other):
    assert values(zipped(("ab", flat(1)), (other, flat(2)))) == {"ab": 1, other: 2}


@pytest.mark.filterwarnings("ignore:.*leads outside")
@pytest.mark.parametrize("other", ["/d/b", "../d/b", "d\\b", "d/b\0c", "d/b/"])
def test_two_names_that_would_unpack_to_one_are_refused(other):
    data = zipped(("d/b", flat(1)), (zip_info(other, 0), flat(2)), ("c", flat(3)))
    with pytest.raises(SgiError, match=r"^a/d/b: .*cannot be unpacked"):
        values(data)


def test_control_characters_in_a_name_are_escaped_in_errors_and_warnings():
    Path("a").write_bytes(tar(ONE, hard_link("x\x1b]0;title\a.rgb", "absent")))
    with pytest.raises(SgiError) as error:
        find("a")
    with pytest.warns(SgiWarning) as warnings:
        find("a", errors="salvage")
    with pytest.raises(FileNotFoundError) as missing:
        find("a/\x1b[2J")
    for message in map(str, [error.value, warnings[0].message, missing.value]):
        assert (message.isprintable(), "\\x1b" in message) == (True, True)


@pytest.mark.parametrize("padding", [bytes(3000), b"\x1a" * 128], ids=len)
def test_padding_can_follow_a_zip(padding):
    data = zipped(("1.rgb", flat(1)), ("in.zip", zipped(("2.rgb", flat(2)))))
    assert values(data + padding) == {"1.rgb": 1}


def test_a_name_that_is_not_the_utf8_it_claims_is_an_error():
    data = zipped(("\xe8.rgb", flat(1))).replace("\xe8.rgb".encode(), b"a\xe8.rgb")
    with pytest.raises(CorruptImageError, match=r"^a: .*utf-8"):
        values(data)


def test_an_image_with_a_zip_after_it_is_an_image():
    Path("a").write_bytes(zipped(("1.rgb", flat(1)), prefix=flat(2)))
    assert find("a") == ["a"]


def unicode_field(stored, name):
    data = struct.pack("<BI", 1, zipfile.crc32(stored)) + name.encode()
    return struct.pack("<HH", 0x7075, len(data)) + data


@pytest.mark.parametrize(
    ("stored", "system", "extra", "name"),
    [
        ("größe".encode(), 3, b"", "größe"),
        ("größe".encode("cp437"), 0, b"", "größe"),
        (b"gr__e", 0, unicode_field(b"gr__e", "größe"), "größe"),
        (b"renamed", 0, unicode_field(b"gr__e", "größe"), "renamed"),
        (b"tex\\old\\a", 0, b"", "tex/old/a"),
        (b"tex/old\\a", 0, b"", "tex/old\\a"),
        (b"tex\\old\\a", 3, b"", "tex\\old\\a"),
    ],
)
def test_the_names_in_a_zip(stored, system, extra, name):
    placeholder = "?" * len(stored)
    data = zipped((zip_info(placeholder, system, extra), flat(1)))
    assert values(data.replace(placeholder.encode(), stored)) == {name: 1}


@posix_only
@pytest.mark.parametrize("suffix", [*COMPRESSORS][1:])
def test_the_advice_for_a_compressed_tar_works(suffix):
    Path(path := f"my textures.{suffix}").write_bytes(COMPRESSORS[suffix](tar(ONE, TWO)))
    with pytest.raises(SgiError, match="a compressed tar archive") as caught:
        find(path)
    command = re.search("`(.*)`", advice := str(caught.value))[1]
    tool(command.split()[0], "--help")
    subprocess.run(command, shell=True, check=True)
    assert [each.name for each in find("plain.tar")] == ["1.rgb", "2.rgb"]
    assert ("tarfile" in advice) == (suffix not in ("tar.Z", "tar.lzma"))
    if "tarfile" in advice:
        with tarfile.open(path, "r|*") as archive:
            files = (archive.extractfile(each) for each in archive if each.isfile())
            assert [result.image[0, 0] for result in sgi_fast.iter_images(files)] == [1, 2]


@pytest.mark.parametrize(
    "data", [tar(member("d/a.rgb", flat(7))), zipped(("d/a.rgb", flat(7)))], ids=len
)
def test_a_member_has_a_name_and_an_archive_and_outlasts_chdir(data):
    Path("in").write_bytes(data)
    [found] = find("in")
    assert (found.archive, found.name) == ("in", "d/a.rgb")
    assert find([str(found), str(found)]) == [found, found]
    with pytest.raises(FileNotFoundError, match=r"no such file: 'in/d/b\.rgb'"):
        find("in/d/b.rgb")
    os.mkdir("elsewhere")
    os.chdir("elsewhere")
    assert sgi_fast.imread(found)[0, 0] == sgi_fast.imread_batch([found] * 2)[1, 0, 0] == 7


def test_a_damaged_archive_in_a_folder_does_not_stop_find():
    Path("1.rgb").write_bytes(flat(1))
    for name in "a.tar", "a.zip", "a.tar.bz2":
        Path(name).write_bytes(b"BZh9" * name.endswith("2") + bytes(range(256)) * 4)
    assert find(".") == [os.path.join(".", "1.rgb")]


def test_a_damaged_tar_is_not_taken_for_the_zip_at_its_end():
    first = b"?" + patched(ONE, 257, bytes(8))[1:]
    Path("a.tar").write_bytes(tar(first, member("in.zip", zipped(("2.rgb", flat(2))))))
    with pytest.raises(CorruptImageError, match="the tar archive is damaged"):
        find("a.tar")


def test_a_folder_with_only_archives_says_so():
    Path("1.tar").write_bytes(tar(ONE))
    Path("empty.tar").write_bytes(tar())
    with pytest.raises(FileNotFoundError, match="2 archives that find does not enter"):
        find(".")
    with pytest.raises(FileNotFoundError, match="No SGI or Img image"):
        find("empty.tar")
