"""--update puts back only what was edited, in the form that the original had."""

import gzip
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import unix_compress
from handmade import four_files, noise, picture, same, scmi, sgi

import sgi_fast
from sgi_fast.cli.convert.outputs import FOREIGN

Image = pytest.importorskip("PIL.Image")
RGBA = picture(6, 20, 4)
RGB, GREY, FULL = RGBA[:, :, :3], RGBA[:, :, 0], np.full((6, 20), 255, np.uint8)
EXPORT = "convert plane -o plane --keep-suffix"
PUT_BACK = "convert plane -o plane --to sgi --include *.*.png --drop-suffix --update"
LONG_AGO = 700_000_000


def states(folder="plane"):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


@pytest.fixture
def edit(run, put):
    """Exports the original, saves the edit as an editor would, and puts it back."""

    def edit(original, samples, flags="", status=0):
        put("plane/x.rgb", original)
        os.utime("plane/x.rgb", (LONG_AGO, LONG_AGO))
        imagecodecs = pytest.importorskip("imagecodecs")
        put("plane/x.rgb.png", imagecodecs.png_encode(np.ascontiguousarray(samples)))
        done = run(f"{PUT_BACK} --verify {flags}")
        assert done.status == status, done.err
        return done

    return edit


def test_only_the_edited_file_is_touched(run, put):
    originals = {
        "wing.rgb": sgi(RGB, False, name=b"wing"),
        "tail.rgba.gz": gzip.compress(sgi(RGBA)),
        "open.rgb": sgi(RGB, end=()),
        "packed.rgb": sgi(GREY, colormap=1),
        "deep.bw": sgi(picture(6, 20, 1, np.uint16), pixmax=999),
        "mask.a": sgi(GREY),
    }
    for name, data in originals.items():
        put(f"plane/{name}", data)
    run(EXPORT)
    Image.fromarray(~RGB).save("plane/wing.rgb.png")
    Image.fromarray(GREY).convert("RGBA").save("plane/mask.a.png")  # It is saved, but not edited.
    before = states()
    assert "would convert 1 file, 5 skipped" in run(f"{PUT_BACK} --dry-run").out
    assert states() == before

    lines = {
        line["path"]: line for line in map(json.loads, run(f"{PUT_BACK} --json").out.splitlines())
    }
    assert [name for name, state in states().items() if state != before[name]] == ["wing.rgb"]
    assert Path("plane/wing.rgb").read_bytes() == sgi(~RGB, False, name=b"wing")
    assert lines["plane/mask.a.png"]["status"] == "skipped"
    assert lines["plane/mask.a.png"]["reason"] == "its output has the same pixels"
    assert "converted 0 files, 6 skipped, 0 failed" in run(PUT_BACK).out


@pytest.mark.parametrize(
    "fields",
    [
        {"name": b"caf\xe9\0junk", "pixmin": 3, "pixmax": 200},
        {"name": b"n" * 80, "pixmin": -5, "pixmax": 65535},  # We would never write these.
        {"pixmin": 0, "pixmax": 0},
    ],
)
@pytest.mark.parametrize("is_rle", [False, True])
def test_a_replaced_file_keeps_its_header(edit, fields, is_rle):
    original = sgi(RGB, is_rle, **fields)
    original = original[:300] + b"private" + original[307:]
    assert edit(original, ~RGB).err == ""
    assert Path("plane/x.rgb").read_bytes()[:512] == original[:512]
    same(sgi_fast.imread("plane/x.rgb"), ~RGB)


def test_flags_override_what_is_kept(edit):
    flags = "--compression rle --name tail --pixmax 255 --mode RGBA"
    edit(sgi(RGB, False, name=b"wing", pixmin=3, pixmax=200), ~RGB, flags)
    header = sgi_fast.read_header("plane/x.rgb")
    fields = header.compression, header.name, header.pixmin, header.pixmax, header.channels
    assert fields == ("rle", "tail", 3, 255, 4)


def test_compression_that_the_name_hides_is_kept(edit):
    edit(gzip.compress(sgi(RGB, False)), ~RGB)
    assert gzip.decompress(Path("plane/x.rgb").read_bytes()) == sgi(~RGB, False)


def stacked(*planes):
    return np.dstack(planes)


DEEP = RGB.astype(np.uint16) * 257


@pytest.mark.parametrize(
    ("old", "saved", "expected", "warning"),
    [
        (GREY, stacked(~GREY, ~GREY, ~GREY, FULL), ~GREY, ""),
        (RGB, stacked(~RGB, FULL), ~RGB, ""),
        (stacked(GREY, GREY), stacked(GREY, GREY, GREY, ~GREY), stacked(GREY, ~GREY), ""),
        (stacked(RGB, FULL), ~RGB, stacked(~RGB, FULL), ""),
        (RGB, ~DEEP, ~RGB, ""),
        (GREY, stacked(RGB, FULL), RGB, "was grey, and is now RGB"),
        (GREY, stacked(GREY, GREY, GREY, GREY), stacked(GREY, GREY), "now grey with alpha"),
        (RGB, RGBA, RGBA, "was RGB, and is now RGBA"),
        (RGB, DEEP ^ 1, DEEP ^ 1, "is now RGB in 16 bits"),
    ],
    ids=range(9),
)
def test_channels_and_depth_are_kept_where_that_loses_nothing(edit, old, saved, expected, warning):
    said = edit(sgi(old), saved).err
    same(sgi_fast.imread("plane/x.rgb"), expected)
    assert (warning in said, len(said.splitlines())) == (True, bool(warning))


@pytest.mark.parametrize(
    ("old", "saved", "loss", "accepted"),
    [
        (RGB, GREY, "its colour", stacked(GREY, GREY, GREY)),
        (RGB, stacked(GREY, GREY, GREY), "its colour", stacked(GREY, GREY, GREY)),
        (RGBA, RGB, "its transparency", stacked(RGB, FULL)),
        (RGBA, stacked(RGB, FULL), "its transparency", stacked(RGB, FULL)),
        (stacked(GREY, GREY), GREY, "its transparency", stacked(GREY, FULL)),
        (DEEP ^ 1, RGB, "its low 8 bits", DEEP),
        (DEEP ^ 1, DEEP, "its low 8 bits", DEEP),
        (DEEP ^ 1, DEEP & 0xFF00, "its low 8 bits", DEEP & 0xFF00),
        (stacked(RGBA, GREY), RGBA, "1 of its channels", RGBA),
    ],
    ids=range(9),
)
def test_an_edit_that_has_lost_something_needs_overwrite(edit, old, saved, loss, accepted):
    said = edit(sgi(old), saved, status=1).err
    assert (f"would lose {loss}" in said, "--overwrite" in said) == (True, True)
    assert Path("plane/x.rgb").read_bytes() == sgi(old)
    edit(sgi(old), saved, "--overwrite")
    same(sgi_fast.imread("plane/x.rgb"), accepted)


@pytest.mark.parametrize(
    ("old", "loss"),
    [
        (sgi(RGB) + b"private", "the bytes after its image"),
        (gzip.compress(sgi(RGB)) + b"private", "the bytes after its image"),
        (sgi(RGB) * 2, "its other images"),
        (b"notes, and no image at all", "its contents"),
    ],
    ids=range(4),
)
def test_other_contents_of_the_original_need_overwrite(edit, old, loss):
    assert f"would lose {loss}" in edit(old, ~RGB, status=1).err
    assert (Path("plane/x.rgb").read_bytes(), len(states())) == (old, 2)
    edit(old, ~RGB, "--overwrite")
    same(sgi_fast.imread("plane/x.rgb"), ~RGB)


def test_an_edit_outside_the_pixel_range_gets_the_full_range(edit):
    assert "full pixel range" in edit(sgi(RGB & 15, pixmax=15), RGB).err
    assert sgi_fast.read_header("plane/x.rgb").pixmax == 255


@pytest.mark.parametrize("newer", [sgi(~RGB), sgi(RGB, False)[:-99]], ids=["edited", "damaged"])
def test_a_stale_png_does_not_replace_a_newer_original(run, put, newer):
    put("plane/x.rgb", sgi(RGB))
    run(EXPORT)
    os.utime("plane/x.rgb.png", (LONG_AGO, LONG_AGO))
    assert "0 files, 1 skipped, 0 failed" in run(PUT_BACK).out
    put("plane/x.rgb", newer)
    before = states()
    for flags in "--dry-run", "":
        done = run(f"{PUT_BACK} {flags}")
        assert (done.status, "is newer" in done.err, states()) == (1, True, before)
    assert run(f"{PUT_BACK} --overwrite").status == 0
    same(sgi_fast.imread("plane/x.rgb"), RGB)


def test_an_original_that_changes_during_the_run_is_left_alone(run, put, after_staging):
    put("plane/x.rgb", sgi(RGB))
    Image.fromarray(~RGB).save("plane/x.rgb.png")
    after_staging(lambda _: put("plane/x.rgb", b"theirs"))
    assert "was changed during the run" in run(PUT_BACK).err
    assert (len(states()), states()["x.rgb"][0]) == (2, b"theirs")


# One suffix of each format. An ICNS image would need a million pixels.
SUFFIXES = [suffix for name, suffix in {v: k for k, v in FOREIGN.items()}.items() if name != "ICNS"]


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".a", ".p"])
def test_other_outputs_are_updated_too(run, put, suffix):
    for image in GREY, RGBA[:, :, ::3], RGB, RGBA:
        shutil.rmtree("out", ignore_errors=True)
        put("source.rgb", sgi(image))
        line = f"convert source.rgb -o out/x{suffix} --update --no-sync"
        if run(line).status and image is not RGB:  # The format cannot hold these channels.
            continue
        before = states("out")
        assert ("0 files, 1 skipped, 0 failed" in run(line).out, states("out")) == (True, before)
        put("source.rgb", sgi(~image))
        assert "converted 1 file" in run(line).out
        assert states("out") != before


def test_a_pdf_is_compared_without_its_dates(run, put):
    put("x.rgb", sgi(RGB))
    run("convert x.rgb -o x.pdf")
    older, count = re.subn(rb"\(D:\d{4}", b"(D:1994", Path("x.pdf").read_bytes())
    put("x.pdf", older)
    line = json.loads(run("convert x.rgb -o x.pdf --update --json").out)
    assert (count, line["status"], line["outputs"][0]["pixels_sha256"]) == (2, "skipped", None)


def test_several_images_in_one_file(run, put):
    put("x.sgi", sgi(RGB, False, name=b"old") * 2)
    put("same.sgi", sgi(RGB) * 2)
    put("other.sgi", sgi(RGB) + sgi(~RGB))
    assert "1 skipped" in run("convert same.sgi -o x.sgi --update").out
    assert "converted 1 file" in run("convert other.sgi -o x.sgi --update").out
    expected = sgi(RGB, False, name=b"old") + sgi(~RGB, False, name=b"old")
    assert (Path("x.sgi").read_bytes(), len(os.listdir())) == (expected, 3)


def test_an_img_file_keeps_its_associated_data(run, put):
    put("x.p", scmi(GREY, noise(256, 3), b"GDA"))
    four_files("x", RGB)
    Image.fromarray(~RGB).save("x.png")
    for name in "x.p", "x.a":
        assert run(f"convert x.png -o {name} --update").status == 0
        same(sgi_fast.imread(name), ~RGB)
    assert sgi_fast.read_header("x.p").associated == b"GDA"


PALETTE = noise(256, 3)
ENTRIES = np.column_stack([np.arange(256), PALETTE]).astype(np.uint16)


@pytest.mark.parametrize("flags", ["--raw", "--palette map.sgi", "--raw --palette map.sgi"])
def test_no_kind_of_original_is_touched_without_an_edit(run, put, flags):
    put("map.sgi", sgi(ENTRIES, colormap=3))
    put("plane/dithered.rgb", sgi(GREY, colormap=1))
    put("plane/screen.rgb", sgi(GREY, colormap=2))
    put("plane/deep.rgb", sgi(GREY.astype(np.uint16), colormap=2))
    put("plane/map.rgb", sgi(ENTRIES, colormap=3))
    put("plane/mapped.p", scmi(GREY, PALETTE))
    four_files("plane/four", RGB)
    assert "converted 6 files" in run(f"{EXPORT} {flags}").out
    before = states()
    for to, suffix, count in ("sgi", "rgb", 4), ("scmi", "p", 1), ("img-rgb", "a", 1):
        line = f"convert plane -o plane --to {to} --include *.{suffix}.png --drop-suffix --update"
        assert f"0 files, {count} skipped, 0 failed" in run(f"{line} --verify {flags}").out
    assert states() == before


@pytest.mark.parametrize("mode", ["L", "RGBA"])
@pytest.mark.parametrize("palette", [PALETTE, PALETTE * 0], ids=["colours", "all black"])
def test_edited_indices_keep_their_palette(run, put, mode, palette):
    put("x.p", scmi(GREY, palette, b"GDA"))
    Image.fromarray(~GREY).convert(mode).save("x.png")
    done = run("convert x.png -o x.p --raw --update --verify")
    assert (done.status, Path("x.p").read_bytes()) == (0, scmi(~GREY, palette, b"GDA"))


def test_edits_that_are_not_indices_of_the_old_palette(run, put):
    put("x.p", original := scmi(GREY & 15, PALETTE[:16]))
    Image.fromarray(GREY).save("x.png")
    line = "convert x.png -o x.p --raw --update"
    assert ("past the palette" in run(line).err, Path("x.p").read_bytes()) == (True, original)
    Image.fromarray(RGB).save("x.png")
    assert "is now RGB" in run(line).err
    same(sgi_fast.imread("x.p"), RGB)


@pytest.mark.parametrize("colormap", [1, 2])
def test_edited_stored_values_keep_their_meaning(edit, colormap):
    edit(sgi(GREY, False, colormap=colormap), stacked(~GREY, ~GREY, ~GREY, FULL), "--raw")
    assert Path("plane/x.rgb").read_bytes().startswith(sgi(~GREY, False, colormap=colormap))


def test_colours_do_not_get_the_range_of_the_old_indices(edit, put):
    put("map.sgi", sgi(ENTRIES, colormap=3))
    said = edit(sgi(GREY & 15, False, colormap=2, pixmax=15), RGB, "--palette map.sgi").err
    assert ("now holds colours" in said, Path("plane/x.rgb").read_bytes()) == (
        True,
        sgi(RGB, False),
    )


@pytest.mark.parametrize(
    "names",
    [
        "x.a x.r.Z x.g.Z x.b.Z",
        "x.a.gz x.r x.g.Z x.b.gz",
        "x.a.Z x.r.Z x.g.Z x.b.Z",
        "x.a x.r x.g x.b",
    ],
)
def test_each_of_four_files_keeps_its_name_and_compression(run, put, names):
    def contents(image):
        return b"  20   6    ", *(image[:, :, channel].tobytes() for channel in range(3))

    # The red plane is compressed even if its name does not say so.
    codecs = {"Z": unix_compress, "gz": gzip, "r": gzip}
    files = {name: codecs.get(name.rpartition(".")[2]) for name in names.split()}
    for (name, codec), data in zip(files.items(), contents(RGB), strict=True):
        put(f"set/{name}", codec.compress(data) if codec else data)
    Image.fromarray(~RGB).save("x.png")
    assert "converted 1 file" in run("convert x.png -o set/x.a --update --verify").out
    assert sorted(os.listdir("set")) == sorted(files)
    for (name, codec), expected in zip(files.items(), contents(~RGB), strict=True):
        data = Path("set", name).read_bytes()
        assert (codec.decompress(data) if codec else data)[: len(expected)] == expected


def test_a_new_compression_suffix_overrides_that_of_four_files(run):
    four_files("x", RGB)
    Image.fromarray(~RGB).save("x.png")
    assert run("convert x.png -o x.a.gz --update").status == 0
    assert sorted(os.listdir()) == ["x.a.gz", "x.b.gz", "x.g.gz", "x.png", "x.r.gz"]


def test_the_record_lists_what_the_old_header_lost(run, put, edit):
    done = edit(sgi(GREY, dimension=3, colormap=77), ~GREY, "--json")
    assert Path("plane/x.rgb").read_bytes()[:512] == sgi(GREY, dimension=2)[:512]
    assert json.loads(done.out.splitlines()[-1])["changes"] == [
        "header: DIMENSION 3 was replaced",
        "header: COLORMAP 77 was replaced",
    ]
    put("x.p", scmi(GREY, PALETTE, between=b"XX       4note"))
    Image.fromarray(RGB).save("x.png")
    assert "would lose a section" in run("convert x.png -o x.p --update").err
    line = json.loads(run("convert x.png -o x.p --update --overwrite --json").out)
    assert line["changes"] == ["header: a section of an unknown kind was left out"]


@pytest.mark.corpus
def test_real_textures_go_out_and_come_back_untouched(run, corpus):
    shutil.copytree(corpus / "textures", "plane", copy_function=shutil.copyfile)
    for folder, _, _ in os.walk("plane"):
        os.chmod(folder, 0o755)
    run("convert plane -o png --keep-suffix --no-sync")
    before = states()
    done = run("convert png -o plane --update")
    assert (done.status, "converted 0 files" in done.out, states()) == (0, True, before)
    assert " 0 skipped" not in done.out


@pytest.mark.parametrize("name", ["x.p", "x.a"])
def test_an_img_file_takes_an_edit_that_was_saved_with_other_channels(run, put, name):
    put("x.rgb", sgi(RGB))
    run(f"convert x.rgb -o {name}")
    line = f"convert x.png -o {name} --update --verify"
    Image.fromarray(RGB).convert("RGBA").save("x.png")
    assert "0 files, 1 skipped, 0 failed" in run(line).out
    for samples, mode in (~RGB, "RGBA"), (GREY, "L"), (~GREY, "LA"):
        (edited := Image.fromarray(samples).convert(mode)).save("x.png")
        assert "converted 1 file" in run(line + " --overwrite" * (mode == "L")).out
        same(sgi_fast.imread(name), np.asarray(edited.convert("RGB")))
    Image.fromarray(RGBA).save("x.png")
    assert "cannot hold this image's alpha" in run(line).err


def test_verify_does_not_vouch_for_a_lossy_output(run, put):
    put("x.rgb", sgi(RGB))
    run("convert x.rgb -o out/x.jpg")
    before = states("out")
    done = run("convert x.rgb -o out/x.jpg --update --verify --json")
    assert (done.status, json.loads(done.out)["verified"], states("out")) == (1, False, before)
    assert "--overwrite" not in done.err  # The replacement would fail too.


def test_verify_says_that_an_output_with_the_same_pixels_is_damaged(run, put):
    black = sgi(np.zeros((6, 20), np.uint8), False)
    put("x.bw", black)
    put("cut.bw", black[:-50])
    done = run("convert x.bw -o cut.bw --update --verify")
    assert (done.status, "cut.bw has the same pixels, but is damaged" in done.err) == (1, True)
    assert Path("cut.bw").read_bytes() == black[:-50]


def test_each_of_several_old_images_keeps_its_own_form(run, put):
    put("x.sgi", sgi(RGB, False, name=b"one") + sgi(GREY, False, name=b"two"))
    put("edit.sgi", sgi(~RGB) + sgi(stacked(~GREY, FULL)))
    assert run("convert edit.sgi -o x.sgi --update").err == ""
    expected = sgi(~RGB, False, name=b"one") + sgi(~GREY, False, name=b"two")
    assert Path("x.sgi").read_bytes() == expected
