"""--update puts back only what was edited, in the form that the original had."""

import gzip
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from handmade import four_files, noise, picture, same, scmi, sgi

import sgi_fast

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

    def edit(original, samples, flags=""):
        put("plane/x.rgb", original)
        os.utime("plane/x.rgb", (LONG_AGO, LONG_AGO))
        imagecodecs = pytest.importorskip("imagecodecs")
        put("plane/x.rgb.png", imagecodecs.png_encode(np.ascontiguousarray(samples)))
        done = run(f"{PUT_BACK} --verify {flags}")
        assert done.status == 0, done.err
        return done

    return edit


def test_only_the_edited_file_is_touched(run, put):
    originals = {
        "wing.rgb": sgi(RGB, False, name=b"wing"),
        "tail.rgba.gz": gzip.compress(sgi(RGBA)),
        "short.rgb": sgi(RGB, replace={0: [0]}),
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
        (RGB, GREY, stacked(GREY, GREY, GREY), ""),
        (stacked(RGB, FULL), ~RGB, stacked(~RGB, FULL), ""),
        (RGB, ~DEEP, ~RGB, ""),
        (GREY, stacked(RGB, FULL), RGB, "was grey, and is now RGB"),
        (GREY, stacked(GREY, GREY, GREY, GREY), stacked(GREY, GREY), "now grey with alpha"),
        (RGB, RGBA, RGBA, "was RGB, and is now RGBA"),
        (RGBA, RGB, stacked(RGB, FULL), "is now opaque"),
        (RGB, DEEP ^ 1, DEEP ^ 1, "now has 16"),
        (DEEP ^ 1, RGB, DEEP, "only 8"),
    ],
    ids=range(12),
)
def test_channels_and_depth_are_kept_where_that_loses_nothing(edit, old, saved, expected, warning):
    said = edit(sgi(old), saved).err
    same(sgi_fast.imread("plane/x.rgb"), expected)
    assert (warning in said, len(said.splitlines())) == (True, bool(warning))


def test_an_edit_outside_the_pixel_range_gets_a_warning(edit):
    assert "keeps its pixel range of 0 to 15" in edit(sgi(RGB & 15, pixmax=15), RGB).err
    assert sgi_fast.read_header("plane/x.rgb").pixmax == 15


@pytest.mark.parametrize("newer", [sgi(~RGB), sgi(RGB)[:99]], ids=["edited", "damaged"])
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


def test_an_original_that_changes_during_the_run_is_left_alone(run, put, monkeypatch):
    put("plane/x.rgb", sgi(RGB))
    Image.fromarray(~RGB).save("plane/x.rgb.png")
    monkeypatch.setattr("sgi_fast.output.replacing.sync", lambda _: put("plane/x.rgb", b"theirs"))
    assert "was changed during the run" in run(PUT_BACK).err
    assert (len(states()), states()["x.rgb"][0]) == (2, b"theirs")


@pytest.mark.parametrize("name", ["x.png", "x.jpg", "x.npy", "x.a", "x.p", "x.pdf", "x.eps"])
def test_other_outputs_are_updated_too(run, put, name):
    put("source.rgb", sgi(RGB))
    line = f"convert source.rgb -o out/{name} --update"
    assert "converted 1 file" in run(line).out
    before = states("out")
    if name in ("x.pdf", "x.eps"):  # These cannot be read, so only their age decides.
        os.utime("source.rgb", (LONG_AGO, LONG_AGO))
        assert "cannot be read and is newer" in run(line).err
    else:
        assert "1 skipped" in run(line).out
    assert states("out") == before
    put("source.rgb", sgi(~RGB))
    assert "converted 1 file" in run(line).out
    assert states("out") != before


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


@pytest.mark.corpus
def test_real_textures_go_out_and_come_back_untouched(run, corpus):
    shutil.copytree(corpus / "textures", "plane", copy_function=shutil.copyfile)
    for folder, _, _ in os.walk("plane"):
        os.chmod(folder, 0o755)
    run(f"{EXPORT} --no-sync")
    before = states()
    done = run(PUT_BACK)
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
        assert "converted 1 file" in run(line).out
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
    assert (done.status, "is damaged: truncated" in done.err) == (0, True)
    assert Path("cut.bw").read_bytes() == black[:-50]


def test_bytes_after_the_old_image_are_not_dropped_in_silence(edit):
    assert "had other bytes after its pixels" in edit(sgi(RGB) + b"private", ~RGB).err


@pytest.mark.parametrize("second", [sgi(RGB, name=b"two"), sgi(GREY), sgi(RGB)], ids=range(3))
def test_old_images_of_different_forms_get_a_warning(run, put, second):
    put("x.sgi", sgi(RGB) + second)
    put("edit.sgi", sgi(~RGB) * 2)
    done = run("convert edit.sgi -o x.sgi --update")
    assert (done.status, "different headers" in done.err) == (0, second != sgi(RGB))
