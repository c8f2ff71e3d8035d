"""Folders, globs, archives and numbered frames as sources."""

import errno
import glob
import gzip
import io
import os
import pickle
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import unix_compress
from children import posix_only, tool
from handmade import noise, picture, same, sgi

import sgi_fast
from sgi_fast import find

IMAGES = np.stack([picture(6, 40, seed=n) for n in range(5)])
TREE = {
    "shot/f10.rgb": sgi(IMAGES[3]),
    "shot/f2.jpeg": sgi(IMAGES[2], False),
    "shot/deep/a.gz": gzip.compress(sgi(IMAGES[4])),
    "z.rgb": sgi(IMAGES[1]),
    "notes.txt": b"no image\n",
    "._z.rgb": b"\0\5\x16\7" + bytes(40),
    "four.a": b"  40   6    ",
    **{
        f"four.{c}.Z": unix_compress.compress(IMAGES[0, :, :, n].tobytes())
        for n, c in enumerate("rgb")
    },
}
IN_ORDER = ["four.a", "z.rgb", "shot/f2.jpeg", "shot/f10.rgb", "shot/deep/a.gz"]
METHODS = {"stored": 0, "deflate": 8, "bzip2": 12, "lzma": 14}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(files, kind="folder", name="in"):
    if kind in METHODS:
        with zipfile.ZipFile(name, "w", METHODS[kind]) as archive:
            for path, data in files.items():
                archive.writestr(path, data)
    elif kind.startswith("tar"):
        with tarfile.open(name, "w:" + kind[4:]) as archive:
            for path, data in files.items():
                info = data if isinstance(data, tarfile.TarInfo) else tarfile.TarInfo()
                info.name, info.size = f"./{path}", 0 if info is data else len(data)
                archive.addfile(info, None if info is data else io.BytesIO(data))
    else:
        for path, data in files.items():
            Path(name, path).parent.mkdir(parents=True, exist_ok=True)
            Path(name, path).write_bytes(data)
    return name


def names(found):
    return [str(each).replace(os.sep, "/").removeprefix("in/") for each in found]


def change(path, at, data):
    with open(path, "r+b") as file:
        file.seek(at)
        file.write(data)


@pytest.mark.parametrize("kind", ["folder", "tar", *METHODS])
def test_a_tree_gives_the_same_whatever_holds_it(kind):
    found = pickle.loads(pickle.dumps(find(Path(put(TREE, kind)))))
    assert names(found) == IN_ORDER
    assert len(set(found)) == 5
    for workers in (1, 3):
        same(sgi_fast.imread_batch(found, workers=workers), IMAGES)
    same(sgi_fast.imread_batch(found, rows=slice(2, 4)), IMAGES[:, 2:4])
    for source, image in zip(found, IMAGES, strict=True):
        same(next(sgi_fast.iter_frames(source)), image)
        assert sgi_fast.read_header(source).shape == sgi_fast.inspect(source).header.shape
    assert names(find("in", include="f*", exclude=["*.jpeg", "four.*"])) == ["shot/f10.rgb"]
    assert names(find("in", exclude=["shot"])) == IN_ORDER[:2]


def test_a_member_is_frozen_and_errors_carry_its_name():
    [member] = find(put({"shot/f1.rgb": sgi(IMAGES[0])[:-9]}, "tar", "frames.tar"))
    assert str(member) == repr(member) == "frames.tar/shot/f1.rgb"
    with pytest.raises(AttributeError):
        member.name = "other"
    with pytest.raises(sgi_fast.CorruptImageError, match=r"^frames\.tar/shot/f1\.rgb: truncated"):
        sgi_fast.imread(member)
    with pytest.raises(sgi_fast.UnknownFormatError, match="a tar archive"):
        sgi_fast.imread("frames.tar")
    os.unlink("frames.tar")
    with pytest.raises(FileNotFoundError, match=r"frames\.tar/shot/f1\.rgb"):
        sgi_fast.imread(member)


@pytest.mark.parametrize("side", [20, 1100])  # read whole, and in windows
@pytest.mark.parametrize("kind", ["tar", "stored"])
def test_a_member_is_never_read_past_its_end(kind, side):
    data = sgi(noise(side, side), False)
    cut, _ = find(put({"1.rgb": data[:-99], "2.rgb": data}, kind))
    for options in {}, {"rows": slice(1)}:
        with pytest.raises(sgi_fast.CorruptImageError, match="truncated"):
            sgi_fast.imread(cut, **options)


@pytest.mark.parametrize("side", [20, 1100])
@pytest.mark.parametrize("kind", ["stored", "deflate"])
def test_a_zip_members_checksum_is_verified(kind, side):
    image = noise(side, side)
    [member] = find(put({"x.rgb": sgi(image, False)}, kind))
    same(sgi_fast.imread(member), image)
    at = Path("in").read_bytes().index(b"PK\1\2")
    change("in", at + 16, b"\1\2\3\4")
    [member] = find("in")
    for read in sgi_fast.imread, lambda source: sgi_fast.imread_batch([source] * 3):
        with pytest.raises(sgi_fast.CorruptImageError, match=r"in/x\.rgb: .*checksum"):
            read(member)
    with pytest.warns(sgi_fast.SgiWarning, match="checksum"):
        same(sgi_fast.imread(member, errors="salvage"), image)
    assert sgi_fast.inspect(member).findings[0].code == "wrapper-damaged"


@pytest.mark.parametrize("options", [{}, {"threads": 2}, {"channels": [1]}, {"levels": "auto"}])
@pytest.mark.parametrize("layout", ["planes", "shuffled", "shared", "lengths too long"])
def test_every_byte_of_a_large_stored_member_is_summed_once(layout, options):
    """The kernel's reads leave gaps in these files, and overlap."""
    image = noise(40, 30_000, 4) if layout != "shared" else noise(20, 30_000, 4).repeat(2, 0)
    image[0, :2] = [[0], [255]]  # so that no levels change it
    data = sgi_fast.encode(image) + bytes(99)
    starts, lengths = np.frombuffer(data, ">u4", 320, 512).reshape(2, 160)
    if layout == "shuffled":
        rows = np.random.default_rng(0).permutation(40)
        order = (np.arange(4)[:, None] * 40 + rows).ravel()
        starts, lengths, image = starts[order], lengths[order], image[::-1][rows][::-1]
    lengths = (lengths + 99 * (layout == "lengths too long")).astype(">u4")
    data = data[:512] + starts.tobytes() + lengths.tobytes() + data[512 + 1280 :]
    [member] = find(put({"x.rgb": data}, "stored"))
    expected = image[..., 1] if "channels" in options else image
    same(sgi_fast.imread(member, **options), expected)
    same(next(sgi_fast.iter_images([member], workers=2, **options)).image, expected)
    first = Path("in").read_bytes().index(data[:512])
    for at in 300, int(starts[0]) + 9, int(starts[70]) + 9, len(data) - 1:
        change("in", first + at, bytes([data[at] ^ 1]))
        with pytest.raises(sgi_fast.CorruptImageError, match="checksum"):
            sgi_fast.imread(member, **options)
        with pytest.raises(sgi_fast.CorruptImageError, match="checksum"):
            next(sgi_fast.iter_images([member], workers=2, **options))
        change("in", first + at, data[at : at + 1])


@pytest.mark.parametrize("side", [20, 700])
def test_a_stored_films_checksum_is_verified_after_its_last_image(side):
    images = noise(3, side, side)
    [member] = find(put({"x.rgb": b"".join(sgi(image, False) for image in images)}, "stored"))
    same(np.stack(list(sgi_fast.iter_frames(member))), images)
    change("in", member.extent.header_size + 300, b"\1")
    with pytest.raises(sgi_fast.CorruptImageError, match="checksum"):
        list(sgi_fast.iter_frames(member))


@pytest.mark.parametrize(("at", "options"), [(0, {}), (600, {"rows": slice(1)})])
def test_a_small_members_checksum_also_covers_its_magic_number_and_a_crop(at, options):
    [member] = find(put({"x.rgb": sgi(noise(20, 20), False)}, "stored"))
    at += member.extent.header_size
    change("in", at, bytes([Path("in").read_bytes()[at] ^ 1]))
    with pytest.raises(sgi_fast.CorruptImageError, match="checksum"):
        sgi_fast.imread(member, **options)


@pytest.mark.parametrize("kind", ["tar", "stored"])
def test_an_archive_that_was_replaced_gives_no_other_pixels(kind):
    files = [sgi(image, False) for image in IMAGES]
    first, _ = find(put({"1.rgb": files[0], "2.rgb": files[1]}, kind))
    put({"2.rgb": files[1], "1.rgb": files[0]}, kind)
    with pytest.raises(sgi_fast.SgiError, match="has changed"):
        sgi_fast.imread(first)


@pytest.mark.parametrize("kind", ["deflate", "bzip2", "lzma"])
def test_max_bytes_bounds_a_member(kind):
    [member] = find(put({"x.rgb": sgi(IMAGES[0]) + bytes(3 << 20)}, kind))
    same(sgi_fast.imread(member), IMAGES[0])
    with pytest.raises(sgi_fast.LimitError, match="max_bytes"):
        sgi_fast.imread(member, max_bytes=IMAGES[0].nbytes)


@pytest.mark.parametrize(("at", "value", "cause"), [(8, 1, "encrypted"), (10, 9, "deflate64")])
def test_what_cannot_be_read_is_refused_by_name(at, value, cause):
    put({"x.rgb": sgi(IMAGES[0]), "y.rgb": sgi(IMAGES[1])}, "stored")
    change("in", Path("in").read_bytes().index(b"PK\1\2") + at, bytes([value]))
    with pytest.raises(sgi_fast.SgiError, match=rf"in/x\.rgb: .*{cause}"):
        find("in")
    assert names(find("in", exclude="x.rgb")) == ["y.rgb"]


@pytest.mark.parametrize("kind", ["tar:gz", "tar:bz2", "tar:xz"])
def test_a_compressed_tar_is_refused_with_the_recipe(kind):
    with pytest.raises(sgi_fast.SgiError, match=r'in: a compressed tar.*"r\|\*"'):
        find(put(TREE, kind))


@pytest.mark.parametrize("fault", ["header", "cut", "joined", "zip"])
def test_a_damaged_archive_loses_nothing_in_silence(fault):
    data = Path(put(TREE, "stored" if fault == "zip" else "tar")).read_bytes()
    second = data.index(b"./shot/f2" if fault != "zip" else b"shot/f2")
    broken = {"header": data[:second] + b"?" + data[second + 1 :], "joined": data * 2}
    Path("in").write_bytes(broken.get(fault, data[: second + 700]))
    with pytest.raises(sgi_fast.SgiError, match=r"^in.*(damaged|second tar)"):
        find("in")


def link(kind, target):
    info = tarfile.TarInfo()
    info.type, info.linkname = kind, target
    return info


def test_links_are_followed_inside_an_archive_and_never_out_of_it():
    Path("secret.rgb").write_bytes(sgi(IMAGES[1]))
    files = {"a/1.rgb": sgi(IMAGES[0]), "a/2.rgb": link(tarfile.LNKTYPE, "./a/1.rgb")}
    files |= {"b/3.rgb": link(tarfile.SYMTYPE, "../a/2.rgb"), "c": link(tarfile.SYMTYPE, "c")}
    found = find(put(files, "tar"))
    assert names(found) == ["a/1.rgb", "a/2.rgb", "b/3.rgb"]
    same(sgi_fast.imread_batch(found), IMAGES[[0, 0, 0]])
    with pytest.raises(sgi_fast.SgiError, match="link to no file"):
        find(put({"x.rgb": link(tarfile.SYMTYPE, "../secret.rgb")}, "tar"))


def test_of_two_members_of_one_name_the_later_counts():
    [member] = find(put({"x.rgb": sgi(IMAGES[0]), "./x.rgb": sgi(IMAGES[1])}, "tar"))
    same(sgi_fast.imread(member), IMAGES[1])


def test_globs_and_lists():
    put(TREE)
    put({"x.rgb": sgi(IMAGES[0])}, "tar", "in/shard.tar")
    assert names(find("in")) == IN_ORDER
    assert names(find("in/*.rgb")) == ["z.rgb"]
    assert names(find("in/four.*")) == ["four.a"]
    assert names(find("in/*.tar")) == ["shard.tar/x.rgb"]
    listed = ["in/shot/f*", "in/z.rgb", "in/z.rgb"]
    assert names(find(listed)) == ["shot/f2.jpeg", "shot/f10.rgb", "z.rgb", "z.rgb"]
    os.rename("in", "take[1]")
    assert names(find("take[1]/*.rgb")) == ["take[1]/z.rgb"]


@pytest.mark.parametrize("place", ["absent", "in/*.sgi", "in/f.%04d.rgb", "empty", "empty.zip"])
def test_finding_nothing_names_the_place(place):
    put(TREE)
    put({"notes.txt": b"none"}, name="empty")
    put({}, "stored", "empty.zip")
    with pytest.raises(FileNotFoundError) as caught:
        find(["in", place])
    assert caught.value.filename == place


@posix_only
def test_a_link_to_a_folder_is_not_dropped_in_silence():
    put(TREE)
    os.symlink(os.path.abspath(put(TREE, name="other")), "in/linked")
    os.symlink("..", "in/shot/loop")
    os.symlink("absent", "in/lost.rgb")
    with pytest.raises(sgi_fast.SgiError, match=r'^in/linked: .*link to a folder.*="linked"'):
        find("in")
    expected = sorted([*IN_ORDER, "lost.rgb"])
    assert sorted(names(find("in", exclude="linked"))) == expected
    assert len(find(["in", "in/linked"])) == len(expected) + len(IN_ORDER)
    with pytest.warns(sgi_fast.SgiWarning, match="link to a folder"):
        assert sorted(names(find("in", errors="salvage"))) == expected


GLOBBED = ["a.rgb", ".b.rgb", "v2/a.rgb", "v2/x/b.rgb", "v10/a.rgb", ".old/a.rgb", "t[1]/a.rgb"]


@pytest.mark.parametrize(
    "pattern",
    [
        *("**/*.rgb", "**/a.rgb", "in/**/x/*", "i?/v[0-9]/a.*", "in/*/*/*", "in/.*/a.rgb"),
        *("in/**/.*.rgb", "./in/v2/../?.rgb", "in/t[[]1]/a.rgb", "*/v2/**/b.rgb", "in/**/**/b.rgb"),
        # Windows cancels v?/.. without looking, so there this is the plain name of a file.
        pytest.param("./in/v?/../a.rgb", marks=posix_only),
    ],
)
def test_a_glob_matches_what_the_standard_library_matches(pattern):
    put(dict.fromkeys(GLOBBED, sgi(IMAGES[0])))
    for spelling in pattern, os.path.join(os.getcwd(), pattern):
        assert sorted(find(spelling)) == sorted(set(glob.glob(spelling, recursive=True)))


@pytest.mark.parametrize("pattern", ["in/**", "in/**/", "i*/**"])
def test_a_glob_that_matches_a_folder_and_its_files_takes_each_image_once(pattern):
    put(dict.fromkeys(GLOBBED, sgi(IMAGES[0])))
    assert sorted(names(find(pattern))) == sorted(GLOBBED)


def test_brackets_that_match_nothing_stand_for_themselves():
    put(dict.fromkeys(GLOBBED, sgi(IMAGES[0])))
    assert names(find("*/t[1]/*.rgb")) == ["t[1]/a.rgb"]


@posix_only
@pytest.mark.parametrize("pattern", ["in/**/*.rgb", "in/**/*", "in/**", "in/*", "in/**/**/a.rgb"])
def test_a_glob_follows_links_and_takes_each_file_once(pattern):
    put(dict.fromkeys(["a.rgb", "v2/a.rgb", "v10/a.rgb"], sgi(IMAGES[0])))
    put(dict.fromkeys(["a.rgb", "deep/a.rgb"], sgi(IMAGES[0])), name="far")
    for link, target in {"latest": "v10", "y": "../far", "z": "../far"}.items():
        os.symlink(target, f"in/{link}")
    files = set(map(os.path.realpath, tool("find", "-L", "in", "-type", "f").decode().split()))
    for loop, target in {"v2/self": ".", "v2/next": "../v10", "v10/back": "../v2"}.items():
        os.symlink(target, f"in/{loop}")
    found = find(pattern)
    assert sorted(map(os.path.realpath, found)) == sorted(files)
    assert names(found) == ["a.rgb", "v2/a.rgb", "v10/a.rgb", "y/a.rgb", "y/deep/a.rgb"]


@posix_only
def test_a_glob_reports_a_link_that_it_does_not_reach():
    put({"v2/a.rgb": sgi(IMAGES[0])})
    os.symlink(os.path.abspath(put({"a.rgb": sgi(IMAGES[0])}, name="far")), "in/v2/linked")
    with pytest.raises(sgi_fast.SgiError, match=r"in/v2/linked: .*link to a folder"):
        find("in/*")


@pytest.mark.parametrize("path", ["in", "in/**/*.rgb"])
def test_a_folder_that_cannot_be_read_is_an_error(monkeypatch, path):
    put(dict.fromkeys(["a.rgb", "locked/a.rgb"], sgi(IMAGES[0])))
    scandir = os.scandir

    def refusing(path):  # Permissions do not stop root.
        if Path(path).name == "locked":
            raise PermissionError(errno.EACCES, "Permission denied", path)
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)
    with pytest.raises(PermissionError, match=r"salvage.*locked"):
        find(path)
    assert names(find(path, exclude="locked")) == ["a.rgb"]
    with pytest.warns(sgi_fast.SgiWarning, match="Permission denied.*locked") as caught:
        assert names(find(path, errors="salvage")) == ["a.rgb"]
    assert len(caught) == 1


@pytest.mark.parametrize("exclude", ["old", "ol?", "./old/", "day/old"])
@pytest.mark.parametrize("path", ["in", "in/*", "in/*/*", "in/**/*.rgb", "in/*/*/*.rgb", "in/**"])
def test_exclude_reaches_the_folders_of_a_glob(path, exclude):
    put(dict.fromkeys(["day/old/a.rgb", "day/new/b.rgb"], sgi(IMAGES[0])))
    assert names(find(path, exclude=exclude)) == ["day/new/b.rgb"]


def test_exclude_reaches_the_archives_of_a_glob_and_not_the_folders_above_it():
    put(dict.fromkeys(["old/new/a.rgb", "old/old/a.rgb"], sgi(IMAGES[0])))
    put({"x.rgb": sgi(IMAGES[0])}, "tar", "in/old/old/b.tar")
    assert names(find("in/old/*/*", exclude="old")) == ["old/new/a.rgb"]


COMPOSED, DECOMPOSED = "sc\u00e8ne", "sce\u0300ne"


@pytest.mark.parametrize("typed", [COMPOSED, DECOMPOSED], ids=len)
@pytest.mark.parametrize("stored", [COMPOSED, DECOMPOSED], ids=len)
def test_an_accent_matches_however_it_is_composed(typed, stored):
    inside = [f"{stored}/{stored}.{number}.rgb" for number in (1, 2)]
    files = dict.fromkeys(["other.rgb", *inside], sgi(IMAGES[0]))
    for holder in put(files), put(files, "tar", "in.tar"), put(files, "stored", "in.zip"):
        assert len(find(holder, exclude=typed)) == 1
        assert len(find(holder, include=f"{typed}.*")) == len(find(holder, include="sc?ne.*")) == 2
        assert len(find(f"{holder}/{typed}/{typed}.1.rgb")) == 1
    for path in f"in/{typed}/*", f"in/*/{typed}.?.rgb", f"in/{typed}/{typed}.%d.rgb":
        assert sgi_fast.imread_batch(find(path)).shape[0] == 2


def test_a_sequence_may_mix_the_forms_of_an_accent():
    numbered([1, 2], f"{COMPOSED}.%d.rgb")
    numbered([3], f"{DECOMPOSED}.%d.rgb")
    assert len(find(f"in/{COMPOSED}.#.rgb")) == len(find(f"in/{DECOMPOSED}.#.rgb")) == 3


SOUND = sgi(noise(40, 40), False)
RUINED = {
    "one bit": b"A" + SOUND[1:],
    "zeros": bytes(512) + SOUND[512:],
    "text over the header": b"Not Found\n" * 52 + SOUND[520:],
    "a blank disk": b"\xe5" * 5000,
    "empty": b"",
    "Git LFS": b"version https://git-lfs.github.com/spec/v1\n",
}
NEVER_IMAGES = {
    "Makefile.sgi": b"all:\n\tcc -o x x.c\n",
    "latin1.sgi": "d\u00e9j\u00e0 \u00e9t\u00e9\r".encode("latin-1"),
    "utf16.sgi": "notes\r\n".encode("utf-16"),
    "manual.sgi": b"N\bNA\bAM\bME\bE\n\f",
    "viewer.sgi": b"\x7fELF" + bytes(99),
    "._wing.sgi": bytes(99),
    "x.rgb.sgi-fast-partial": SOUND,
}


@pytest.mark.parametrize("kind", ["folder", "tar", "deflate"])
def test_a_ruined_sgi_file_is_taken_as_a_ruined_rgb_file_is(kind):
    ruined = {f"{name}.{end}": data for name, data in RUINED.items() for end in ("SGI", "rgb")}
    found = find(put(ruined | NEVER_IMAGES, kind))
    assert sorted(names(found)) == sorted(ruined)
    for each in found:
        with pytest.raises(sgi_fast.SgiError):
            sgi_fast.imread(each)


@pytest.mark.parametrize("path", ["shot/*.sgi", "shot/f.%04d.sgi", "shot/f.0001.sgi", "shot"])
@pytest.mark.parametrize("protocol", ["memory://", "simplecache::memory://"])
def test_a_url_is_never_fetched(protocol, path):
    with pytest.raises(FileNotFoundError, match=r"URL is never fetched.*fsspec"):
        find(protocol + path)


def numbered(numbers, form="f.%04d.rgb"):
    put({form % number: sgi(IMAGES[0]) for number in numbers})
    return [form % number for number in numbers]


@pytest.mark.parametrize(
    ("form", "pattern"),
    [("f.%04d.rgb", "f.%04d.rgb"), ("f.%04d.rgb", "f.####.rgb"), ("f_%d", "f_%d")],
)
def test_numbered_frames(form, pattern):
    expected = numbered(range(-3, 12), form)
    assert names(find("in")) == names(find("in/f*")) == expected
    put({"f.00005.rgb": b"", "f_05": b"", "g.0013.rgb": b""})
    with pytest.warns(sgi_fast.SgiWarning, match=r"another padding are left out: f.0+5(.rgb)?\.$"):
        assert names(find(f"in/{pattern}")) == expected
    assert names(find(f"in/{pattern}", frames=range(-1, 9, 4))) == expected[2:12:4]


def test_a_hyphen_in_a_name_is_no_sign():
    expected = numbered([1, 2, 10], "take-%d.rgb")
    assert names(find("in")) == expected


@pytest.mark.parametrize(
    ("frames", "gaps"),
    [
        (None, "3, 6-9"),
        (range(-2, 10**15), "-2 to 0, 3, 6-9, 11-999999999999999"),
        (range(10, 0, -2), "6-8 by 2"),
    ],
)
def test_a_gap_is_an_error_that_lists_it(frames, gaps):
    expected = numbered([1, 2, 4, 5, 10])
    with pytest.raises(FileNotFoundError, match=f"lacks frames {gaps}: "):
        find("in/f.####.rgb", frames=frames)
    assert names(find("in/f.####.rgb", frames=range(4, 6))) == expected[2:4]
    assert names(find("in/*.rgb")) == expected


def test_a_file_with_the_name_of_a_pattern_is_itself():
    numbered([1, 2])
    put({"f.####.rgb": sgi(IMAGES[0])})
    assert names(find("in/f.####.rgb")) == ["f.####.rgb"]
    with pytest.raises(sgi_fast.SgiError, match="frames= picks from a numbered pattern"):
        find("in", frames=range(1, 2))
