"""The record says what was done: by which release, to what damage, with what loss."""

import base64
import hashlib
import json
import os
import struct
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from children import linux_only, tool
from handmade import both_depths, four_files, noise, picture, same, scmi, sgi

import sgi_fast

Image = pytest.importorskip("PIL.Image")
IMAGE = picture(6, 20)


def line_of(run, words, **more):
    [line] = map(json.loads, run(f"convert {words} --json", **more).out.splitlines())
    return line


def hash_of(samples):
    return hashlib.sha256(samples.astype(samples.dtype.newbyteorder("<")).tobytes()).hexdigest()


def test_every_line_has_the_version_and_says_whether_it_was_verified(run, put):
    put("in/good.rgb", sgi(IMAGE))
    put("in/cut.rgb", sgi(IMAGE)[:-9])
    put("in/notes.txt", b"notes")
    for flags, status, is_verified in (
        ("--verify --dry-run", "converted", False),
        ("", "converted", False),
        ("--skip-existing", "skipped", False),
        ("--skip-existing --verify", "skipped", True),
        ("--overwrite --verify", "converted", True),
    ):
        lines = map(json.loads, run(f"convert in -o out --json {flags}").out.splitlines())
        notes, cut, good = lines
        assert (good["status"], good["verified"]) == (status, is_verified)
        assert (cut["verified"], notes["verified"]) == (False, False)
        assert ("dry_run" in good) == ("dry" in flags)
        is_read = flags not in ("--verify --dry-run", "--skip-existing")
        assert good["outputs"][0]["pixels_sha256"] == (hash_of(IMAGE) if is_read else None)
        for line in notes, cut, good:
            assert line["version"] == sgi_fast.__version__
            is_unknown = line is good and flags == "--skip-existing"
            assert line["findings"] == line["changes"] == (None if is_unknown else [])


def test_a_line_has_the_time_and_the_flags(run, put):
    put("png/x.rgb", sgi(IMAGE))
    put("png/notes.txt", b"notes")
    flags = ["--to", "png", "-o", "png", "--json", "--name=a b", "--rows", "0:2"]
    before = datetime.now(UTC).replace(microsecond=0)
    lines = list(map(json.loads, run("convert", *flags, "--", "png").out.splitlines()))
    assert [line["options"] for line in lines] == [flags, flags]
    for line in lines:
        assert before <= datetime.fromisoformat(line["time"]) <= datetime.now(UTC)


@linux_only
def test_a_name_that_is_not_utf8_can_be_recovered(run, put):
    put(os.fsdecode(b"in/c\xf4te.rgb"), sgi(IMAGE))
    line = line_of(run, "in -o out")
    json.dumps(line, ensure_ascii=False).encode()  # It has no lone surrogate.
    assert base64.b64decode(line["path_base64"]) == b"in/c\xf4te.rgb"
    assert base64.b64decode(line["outputs"][0]["path_base64"]) == b"out/c\xf4te.png"
    put("record", json.dumps(line).encode())
    assert run("check --record record").status == 0
    for command in "info", "check":
        assert json.loads(run(f"{command} in --json").out)["path_base64"] == line["path_base64"]


@pytest.mark.parametrize("to", "png tiff ppm pam sgi jpg gif tga webp jp2".split())  # noqa: SIM905
def test_an_output_with_filled_in_samples_says_so(run, put, to):
    put("in/cut.rgb", sgi(IMAGE, False, name=b"n" * 79)[:-9])
    put("in/whole.rgb", sgi(IMAGE) + b"junk")
    assert run(f"convert in -o out --to {to} --errors salvage --workers 1").status == 0
    marked = [b"filled in" in Path(f"out/{name}.{to}").read_bytes() for name in ("cut", "whole")]
    assert marked == [True, False]


def test_only_the_damaged_frame_is_marked_and_the_mark_is_handed_on(run, put):
    put("x.sgi", sgi(IMAGE) + sgi(IMAGE, replace={0: [0]}) + sgi(IMAGE))
    run("convert x.sgi -o png/ --errors tolerant")
    run("convert png -o sgi --to sgi")
    names = [sgi_fast.read_header(f"sgi/x.000{number}.sgi").name for number in (1, 2, 3)]
    assert names == ["", "missing samples were filled in", ""]


@pytest.mark.parametrize(
    ("data", "flags", "findings"),
    [
        (sgi(IMAGE, end=()), "", []),  # Rows without terminators are odd, but not damaged.
        (sgi(IMAGE, replace={0: [0]}), "--errors tolerant", ["row-short"]),
        (sgi(IMAGE, False)[:-9], "--errors salvage", ["truncated"]),
        (sgi(IMAGE) + sgi(IMAGE)[:99], "--errors salvage", ["image-lost"]),
        (
            sgi(IMAGE, replace={0: [0]}) * 2 + b"junk",
            "--errors salvage",
            ["row-short", "image-lost"],
        ),
        (sgi(IMAGE) + b"junk", "", ["trailing-bytes"]),
    ],
    ids=range(6),
)
def test_findings(run, put, data, flags, findings):
    put("x.rgb", data)
    line = line_of(run, f"x.rgb -o out/ {flags}")
    assert (line["status"], line["findings"]) == ("converted", findings)
    assert ("warnings" in line) == bool(findings)


SOURCES = {
    "rgb": sgi(IMAGE),
    "rgba": sgi(picture(6, 20, 4)),
    "opaque": sgi(np.dstack([IMAGE, np.full((6, 20), 255, np.uint8)])),
    "invisible": sgi(np.dstack([IMAGE, np.zeros((6, 20), np.uint8)])),
    "deep": sgi(picture(6, 20, 3, np.uint16)),
    "grey": sgi(IMAGE[:, :, 0]),
    "colourful": sgi(noise(30, 30, 3)),
    "named": sgi(IMAGE, name=b"wing"),
    "narrow": sgi(IMAGE & 15, pixmax=15),
    "raised": sgi(IMAGE | 8, pixmin=8),
    "reserved": sgi(IMAGE)[:200] + b"data" + sgi(IMAGE)[204:],
    "dithered": sgi(IMAGE[:, :, 0], colormap=1),
    "mapped": scmi(IMAGE[:, :, 0], noise(256, 3), b"GDA"),
    "pgm": b"P5 1 1 15\n\7",
    "latin": sgi(IMAGE, name=b"caf\xe9"),
    "utf8": sgi(IMAGE, name="caf\xe9".encode()),
    "no range": sgi(IMAGE, pixmax=0),
    "unknown colormap": sgi(IMAGE, colormap=77),
    "one of three": sgi(IMAGE[:, :, 0], dimension=3),
    "section": scmi(IMAGE[:, :, 0], noise(256, 3), between=b"XX       4note"),
    "comment": b"P5\n# 1994\n1 1 255\n\7",
    "late comment": b"P2 2 1 255\n7 # 1994\n8\n",
    "pam comment": b"P7\n# 1994\nWIDTH 1\nHEIGHT 1\nDEPTH 1\nMAXVAL 255\nENDHDR\n\7",
    "no comment": b"P5 2 1 255\n#a",  # These two bytes are samples.
}


@pytest.mark.parametrize(
    ("source", "flags", "expected"),
    [
        ("rgb", "--rows 0:99 --channels 0,1,2 --mode RGB --dtype uint8", ""),
        ("rgba", "--levels auto --alpha auto", ""),
        ("grey", "--mode RGBA --dtype uint16", ""),
        ("rgb", "--rows 0:1 --mode L", "crop colour"),
        ("rgb", "--columns ::2", "crop"),
        ("rgb", "--origin bottom", "flip"),
        ("rgb", "--channels 2,1,0", "channels"),
        ("rgba", "--mode RGB", "alpha"),
        ("opaque", "--to ppm", "alpha"),
        ("invisible", "--alpha auto", "alpha"),
        ("deep", "--dtype uint8", "depth"),
        ("deep", "--dtype float16 --to npy", "depth"),
        ("deep", "--dtype float32 --to npy", ""),
        ("rgb", "--to jpg", "lossy"),
        ("rgb", "--to pdf", "lossy"),
        ("rgb", "--to webp", ""),
        ("rgb", "--to webp --quality 50", "lossy"),
        ("grey", "--to gif", ""),
        ("colourful", "--to gif", "lossy"),
        ("named", "", ""),
        ("named", "--to npy", "header"),
        ("named", "--to sgi --name tail", "header"),
        ("narrow", "--to tiff", ""),
        ("narrow", "--to ppm", "header"),
        ("narrow", "--levels auto", "levels header"),
        ("raised", "--to sgi", "header"),
        ("raised", "--to sgi --pixmin 8", ""),
        ("reserved", "--to sgi", "header"),
        ("dithered", "", ""),
        ("dithered", "--raw", "header"),
        ("dithered", "--raw --to sgi", ""),
        ("mapped", "", ""),
        ("mapped", "--to scmi", ""),
        ("mapped", "--to sgi", "header"),
        ("mapped", "--raw", "header"),
        ("pgm", "--to sgi --rows 0:1", "levels"),
        ("latin", "", "header"),
        ("latin", "--to sgi", "header"),
        ("utf8", "--to sgi", ""),
        ("no range", "--to sgi", "header"),
        ("no range", "--to sgi --pixmax 0", ""),
        ("unknown colormap", "", "header"),
        ("one of three", "", ""),
        ("one of three", "--to sgi", "header"),
        ("section", "--to scmi", "header"),
        ("comment", "--to ppm", "metadata"),
        ("late comment", "", "metadata"),
        ("pam comment", "", "metadata"),
        ("no comment", "", ""),
    ],
)
def test_changes(run, source, flags, expected):
    line = line_of(run, f"- -o out/ {flags}", stdin=SOURCES[source])
    assert line["status"] == "converted"
    assert [change.partition(":")[0] for change in line["changes"]] == expected.split()
    is_lossy = "lossy" in expected  # --verify refuses such an output.
    for again in ["--update"] + ["--skip-existing --verify"] * (not is_lossy):
        skipped = line_of(run, f"- -o out/ {flags} {again}", stdin=SOURCES[source])
        assert (skipped["status"], skipped["changes"]) == ("skipped", line["changes"])


def test_changes_to_another_format(run):
    Image.fromarray(IMAGE).save("x.png", icc_profile=b"profile")
    assert line_of(run, "x.png -o x.sgi --rows 0:1")["changes"] == [
        "metadata: the colour profile was left out",
        "crop: 20x1 of 20x6 pixels were kept",
    ]


@both_depths
@pytest.mark.parametrize("to", ["png", "tiff", "pam", "ppm", "sgi"])
def test_another_reader_gets_the_hash_of_the_pixels(run, put, dtype, to):
    image = picture(6, 20, 4, dtype)
    image[:, :, 3] = np.iinfo(dtype).max
    put("x.rgb", sgi(image))
    [output] = line_of(run, f"x.rgb -o x.{to} --rows 1:5")["outputs"]
    options = "-depth", 8 * image.itemsize, "-endian", "LSB", "rgb:-" if to == "ppm" else "rgba:-"
    theirs = tool("convert", output["path"], *options)
    assert output["pixels_sha256"] == hashlib.sha256(theirs).hexdigest()


def test_the_hash_is_of_what_the_file_holds(run, put):
    def hashes(words):
        return {each["pixels_sha256"] for each in line_of(run, words)["outputs"]}

    put("grey.bw", sgi(IMAGE[:, :, 0]))
    put("two.rgb", sgi(IMAGE) + sgi(~IMAGE))
    put("x.p", scmi(IMAGE[:, :, 0], palette := noise(256, 3)))
    assert hashes("grey.bw -o grey.p") == {hash_of(IMAGE[:, :, [0, 0, 0]])}
    assert hashes("x.p -o y.p") == hashes("x.p -o y.a") == {hash_of(palette[IMAGE[:, :, 0]])}
    assert hashes("two.rgb -o two.tiff") == {hash_of(np.stack([IMAGE, ~IMAGE]))}
    assert hashes("two.rgb -o out/") == {hash_of(IMAGE), hash_of(~IMAGE)}
    assert hashes("x.p -o x.npy --layout chw --dtype float32") == {hash_of(np.load("x.npy"))}
    for name in "grey.jpg", "grey.webp":
        written = hashes(f"grey.bw -o {name}")
        with Image.open(name) as image:
            assert written == {hash_of(np.asarray(image))}


@pytest.mark.parametrize("via", ["png", "tiff"])
@pytest.mark.parametrize("back", ["p", "a"])
def test_associated_data_goes_there_and_back(run, put, via, back):
    data = b"GDA" + noise(3000).tobytes() + b"\0\r\nend"
    put("x.p", scmi(IMAGE[:, :, 0], noise(256, 3), data))
    assert line_of(run, f"x.p -o x.{via}")["changes"] == []
    if via == "png":  # An editor moves so long a text to a compressed chunk.
        tool("mogrify", "-flip", "x.png")
    run(f"convert x.{via} -o back.{back} --origin {'bottom' if via == 'png' else 'top'}")
    assert sgi_fast.read_header(f"back.{back}").associated == data
    same(sgi_fast.imread(f"back.{back}"), sgi_fast.imread("x.p"))
    assert "the associated data was left out" in str(line_of(run, f"x.{via} -o x.sgi")["changes"])


def test_paths_have_one_kind_of_separator(run, put):
    put("in/deep/x.rgb", sgi(IMAGE))
    line = line_of(run, f"{os.path.join('in', '')} -o out/png")
    assert (line["path"], line["outputs"][0]["path"]) == ("in/deep/x.rgb", "out/png/deep/x.png")
    for command in "info", "check":
        assert json.loads(run(f"{command} in/ --json").out)["path"] == "in/deep/x.rgb"


def test_two_spellings_of_one_file_are_one_source(run, put):
    put("in/x.rgb", sgi(IMAGE))
    spellings = ["./in/../in/x.rgb", *(["IN\\X.RGB"] if os.name == "nt" else [])]
    done = run("convert -o out in/x.rgb", *spellings)
    assert f"converted 1 file, 0 skipped, 0 failed, {len(spellings)} " in done.out


@pytest.mark.parametrize("name", ["all.tiff", "all.pam", "all.sgi"])
@pytest.mark.parametrize("others", [[IMAGE, IMAGE], [IMAGE], [IMAGE, ~IMAGE, IMAGE]], ids=len)
def test_verify_compares_every_image(run, put, name, others):
    put("ours.sgi", b"".join(map(sgi, [IMAGE, IMAGE, ~IMAGE])))
    put("other.sgi", b"".join(map(sgi, [IMAGE, *others])))
    run(f"convert other.sgi -o {name}")
    line = line_of(run, f"ours.sgi -o {name} --skip-existing --verify")
    assert (line["status"], line["verified"], "differ" in line["reason"]) == ("failed", False, True)


def test_verify_finds_a_later_image_that_was_written_wrongly(run, put, after_staging):
    def spoil_the_last_sample(partial):
        Path(partial).write_bytes(Path(partial).read_bytes()[:-1] + bytes([IMAGE[-1, -1, -1] ^ 1]))

    put("x.sgi", sgi(IMAGE) * 3)
    after_staging(spoil_the_last_sample)
    assert "differ" in line_of(run, "x.sgi -o x.ppm --verify")["reason"]
    assert os.listdir() == ["x.sgi"]


@pytest.mark.parametrize("newest", "argb")
def test_keep_times_takes_the_newest_of_four_files(run, newest):
    four_files("x", IMAGE)
    for letter in "argb":
        os.utime(f"x.{letter}", (0, 900_000_000 if letter == newest else 700_000_000))
    run("convert x.a -o x.npy --keep-times")
    assert Path("x.npy").stat().st_mtime == 900_000_000


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("again", ["--skip-existing --verify", "--update"])
def test_a_skipped_input_lists_what_the_existing_output_lacks(run, put, again, count):
    put("x.rgb", sgi(IMAGE, name=b"wing", replace={0: [0]}) * count)
    run("convert x.rgb -o y.sgi --name tail --errors tolerant")
    line = line_of(run, f"x.rgb -o y.sgi {again} --errors tolerant")
    assert (line["status"], line["findings"]) == ("skipped", ["row-short"])
    assert line["changes"] == ['header: the name "wing" was replaced']


def test_changes_are_unknown_if_one_of_several_outputs_was_not_examined(run, put):
    put("x.sgi", sgi(IMAGE) * 2)
    put("out/x.0001.png", b"something else")
    line = line_of(run, "x.sgi -o out --skip-existing")
    assert (line["status"], line["changes"]) == ("converted", None)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("x.dds", "-define dds:mipmaps=2", "previews"),
        ("x.dds", "-define dds:mipmaps=0", ""),
        ("x.ico", "-define icon:auto-resize=32,16", "previews"),
        ("x.ico", "", ""),
        ("x.jpg", "-set comment 1994", "metadata"),
        ("x.gif", "-set comment 1994", "metadata"),
        ("x.tiff", "-set comment 1994", "metadata"),
        ("x.tiff", "-define tiff:artist=Ada", "metadata"),
        ("x.tiff", "", ""),
    ],
)
def test_text_and_smaller_versions_are_listed_as_left_out(run, name, options, expected):
    Image.fromarray(noise(32, 32, 3)).save("x.ppm")
    tool("convert", "x.ppm", *options.split(), name)
    line = line_of(run, f"{name} -o x.sgi")
    assert line["status"] == "converted"
    assert [change.partition(":")[0] for change in line["changes"]] == expected.split()


def tiff_with(**options):
    return lambda name: pytest.importorskip("tifffile").imwrite(name, IMAGE, **options)


def pillow_with(**options):
    return lambda name: Image.fromarray(IMAGE).save(name, **options)


def tga_with_an_author(name):
    Image.fromarray(IMAGE).save(name)
    body, extension = Path(name).read_bytes()[:-26], struct.pack("<H493s", 495, b"Ada")
    footer = struct.pack("<I4x", len(body)) + b"TRUEVISION-XFILE.\0"
    Path(name).write_bytes(body + extension + footer)


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("json.tif", tiff_with(metadata={"licence": "CC0"})),
        ("prose.tif", tiff_with(description="1994")),
        ("date.tif", tiff_with(datetime="1994:01:01 00:00:00")),
        ("id.tga", pillow_with(id_section=b"1994")),
        ("author.tga", tga_with_an_author),
        ("comment.jp2", pillow_with(comment="1994")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_text_in_other_places_is_listed_as_left_out(run, name, make):
    make(name)
    assert line_of(run, f"{name} -o x.sgi")["changes"] == ["metadata: the text was left out"]


@pytest.mark.parametrize("via", ["png", "tiff", "pam", "tga", "jp2", "j2k"])
def test_our_own_outputs_have_no_text_to_lose(run, put, via):
    put("x.rgb", sgi(IMAGE, name=b"wing"))
    run(f"convert x.rgb -o x.{via}")
    line = line_of(run, f"x.{via} -o x.sgi")
    assert (line["status"], line["changes"]) == ("converted", [])


def test_a_tiff_preview_is_listed_as_left_out(run):
    with pytest.importorskip("tifffile").TiffWriter("x.tiff") as tiff:
        tiff.write(IMAGE)
        tiff.write(IMAGE[::2, ::2], subfiletype=1)  # TIFF 6.0 marks a reduced version so.
    line = line_of(run, "x.tiff -o x.sgi")
    assert (line["images"], [change[:9] for change in line["changes"]]) == (1, ["previews:"])


def test_a_bitmap_loses_nothing(run, put):
    put("x.pbm", b"P1 2 1 0 1")
    assert line_of(run, "x.pbm -o x.sgi")["changes"] == []
