"""There and back in two commands: each picture finds its original, and a stamp protects it."""

import gzip
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from children import linux_only
from handmade import four_files, noise, picture, same, scmi, sgi

import sgi_fast

Image = pytest.importorskip("PIL.Image")
PngInfo = pytest.importorskip("PIL.PngImagePlugin").PngInfo
RGB = picture(6, 20)
THERE, BACK = "convert plane -o png/ --workers 1", "convert png -o plane --update --workers 1"


def snapshot(folder="plane"):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def paint(path, keeps_text=False, row=0):
    """Inverts one row, as an editor would that keeps or strips the text chunks."""
    with Image.open(path) as old:
        samples, text = np.array(old), PngInfo()
        for key, value in old.text.items() if keeps_text else ():
            text.add_text(key, value)
    samples[row] = ~samples[row]
    Image.fromarray(samples).save(path, pnginfo=text)
    return samples


@pytest.mark.parametrize("flags", ["", "--keep-suffix"])
@pytest.mark.parametrize("keeps_text", [False, True])
def test_each_picture_goes_back_to_its_original(run, put, flags, keeps_text):
    names = ["a.rgb", "b.RGBA.gz", "bare", "deep/c.sgi", "d.jpeg", "f.0001", "mask.a", "x.y.di"]
    for name in names:
        put(f"plane/{name}", gzip.compress(sgi(RGB)) if name.endswith("gz") else sgi(RGB))
    put("plane/mapped.p", scmi(RGB[:, :, 0], noise(256, 3), b"GDA"))
    four_files("plane/four", RGB)
    put("plane/a.txt", b"notes")
    before = snapshot()
    assert run(f"{THERE} {flags}").status == 0
    assert "0 files, 10 skipped, 0 failed" in run(BACK).out
    assert snapshot() == before

    edits = {path.name[0]: paint(path, keeps_text) for path in Path("png").rglob("[!m]*.png")}
    done = run(f"{BACK} --verify")
    assert (done.err, "8 files, 2 skipped, 0 failed" in done.out) == ("", True)
    assert snapshot().keys() == before.keys()
    for name in {*names, "four.a"} - {"mask.a"}:
        same(sgi_fast.imread(f"plane/{name}"), edits["a"])
    assert snapshot()["b.RGBA.gz"].startswith(b"\x1f\x8b")
    assert snapshot()["d.jpeg"].startswith(b"\1\xda")


@pytest.mark.parametrize("name", ["bare", "mask.a", "d.jpeg", "x.di"])
def test_a_named_original_keeps_its_format_under_any_name(run, put, name):
    put(name, sgi(RGB, False))
    Image.fromarray(~RGB).save("edit.png")
    if name in ("bare", "x.di"):
        assert "would lose its format" in run(f"convert edit.png -o {name} --update --to png").err
    assert run(f"convert edit.png -o {name} --update").status == 0
    assert Path(name).read_bytes() == sgi(~RGB, False)


def test_two_candidates_are_refused_by_name(run, put):
    put("plane/wing.rgb", sgi(RGB))
    run(THERE)
    put("plane/wing.bw", sgi(RGB[:, :, 0]))
    paint("png/wing.png")
    before, done = snapshot(), run(BACK)
    assert (done.status, snapshot()) == (1, before)
    assert ("wing.rgb" in done.err, "wing.bw" in done.err) == (True, True)


def test_two_pictures_of_one_original_are_refused(run, put):
    put("plane/wing.rgb", sgi(RGB))
    run(THERE)
    run(f"{THERE} --to tiff")
    paint("png/wing.png")
    done = run(BACK)
    assert (done.status, "--exclude" in done.err, snapshot()) == (1, True, {"wing.rgb": sgi(RGB)})


def test_a_picture_without_an_original_makes_no_stray_file(run, put):
    put("plane/wing.rgb", sgi(RGB))
    run(THERE)
    shutil.copy("png/wing.png", "png/wing.png~")
    assert "1 skipped, 0 failed, 1 ignored" in run(BACK).out
    shutil.copy("png/wing.png", "png/new.png")
    done = run(BACK)
    assert (done.status, "new.png" in done.err, list(snapshot())) == (1, True, ["wing.rgb"])
    assert run("convert png -o typo --update").status == 1
    assert not os.path.exists("typo")
    done = run(f"{BACK} --to sgi")
    assert (done.status, "new.sgi is new" in done.err) == (0, True)
    assert sorted(snapshot()) == ["new.sgi", "wing.rgb"]


def test_the_hint_for_a_folder_of_pictures_names_update(run, put):
    put("plane/wing.rgb", sgi(RGB))
    run(THERE)
    done = run("convert png -o plane")
    assert (done.status, "--update" in done.err, list(snapshot())) == (1, True, ["wing.rgb"])


def test_exports_are_brought_up_to_date_unless_they_were_edited(run, put):
    put("plane/a.rgb", sgi(RGB))
    put("plane/b.rgb", sgi(RGB))
    Image.fromarray(RGB).save("plane/preview.png")
    run(THERE)
    paint("png/b.png", keeps_text=True)
    for name in "ab":
        os.utime(f"png/{name}.png", (9e8, 9e8))
        put(f"plane/{name}.rgb", sgi(~RGB))
    edited, done = snapshot("png")["b.png"], run(f"{THERE} --update")
    assert "1 file, 0 skipped, 1 failed, 1 ignored" in done.out
    assert ("was edited" in done.err, snapshot("png")["b.png"]) == (True, edited)
    same(np.asarray(Image.open("png/a.png")), ~RGB)


def test_in_its_own_folder_a_picture_goes_back_only_on_request(run, put):
    put("plane/wing.rgb", sgi(RGB))
    Image.fromarray(RGB).save("plane/preview.png")
    run("convert plane -o plane")
    edit = paint("plane/wing.png", keeps_text=True)
    before, done = snapshot(), run("convert plane -o plane --update")
    assert (done.status, "--to sgi" in done.err, snapshot()) == (1, True, before)
    assert run("convert plane -o plane --update --to sgi").status == 0
    assert snapshot().keys() == before.keys()
    same(sgi_fast.imread("plane/wing.rgb"), edit)


@pytest.mark.parametrize("to", ["png", "tiff"])
@pytest.mark.parametrize(
    "flags",
    [
        "--levels auto",
        "--mode L",
        "--mode RGBA --dtype uint8",
        "--rows 0:4",
        "--columns ::-1",
        "--origin bottom",
        "--channels 2,1,0",
    ],
)
def test_an_unedited_export_never_changes_its_original(run, put, to, flags):
    put("plane/x.rgb", sgi(picture(6, 20, 3, np.uint16) >> 6, pixmax=1023))
    before = snapshot()
    assert run(f"{THERE} --to {to} --levels keep {flags}").status == 0
    for more in "", "--overwrite":
        line = json.loads(run(f"{BACK} --json --verify {more}").out)
        assert (line["status"], line["verified"], snapshot()) == ("skipped", False, before)


def test_each_page_of_a_tiff_has_its_own_stamp(run, put):
    put("x.sgi", original := sgi(RGB) + sgi(~RGB))
    run("convert x.sgi -o x.tiff --origin bottom")
    assert "1 skipped" in run("convert x.tiff -o x.sgi --update").out
    assert (snapshot(".")["x.sgi"], len(os.listdir())) == (original, 2)


def test_saving_with_other_channels_is_no_edit(run, put):
    put("plane/x.rgb", sgi(RGB))
    run(f"{THERE} --origin bottom")
    with Image.open("png/x.png") as old:
        (text := PngInfo()).add_text(*next(iter(old.text.items())))
        old.convert("RGBA").save("png/x.png", pnginfo=text)
    assert ("1 skipped" in run(BACK).out, snapshot()) == (True, {"x.rgb": sgi(RGB)})


def test_an_edited_crop_needs_overwrite(run, put):
    put("plane/x.rgb", sgi(RGB))
    run(f"{THERE} --rows 0:2")
    paint("png/x.png", keeps_text=True)
    assert ("would lose the rows" in run(BACK).err, snapshot()) == (True, {"x.rgb": sgi(RGB)})


@pytest.mark.parametrize("is_edited", [False, True])
def test_an_old_export_with_a_new_time_does_not_undo_newer_work(run, put, is_edited):
    put("plane/x.rgb", sgi(RGB))
    run(THERE)
    if is_edited:
        paint("png/x.png", keeps_text=True)
    put("plane/x.rgb", sgi(~RGB))
    os.utime("plane/x.rgb", (9e8, 9e8))
    done = run(BACK)
    assert (done.status, "--overwrite" in done.err, snapshot()) == (1, True, {"x.rgb": sgi(~RGB)})


def test_without_a_stamp_the_times_decide(run, put):
    put("plane/x.rgb", sgi(RGB))
    run(THERE)
    paint("png/x.png")
    os.utime("png/x.png", (9e8, 9e8))
    assert ("is newer" in run(BACK).err, snapshot()) == (True, {"x.rgb": sgi(RGB)})


def test_turning_a_flat_picture_is_an_edit(run, put):
    put("plane/x.rgb", sgi(RGB * 0))
    run(THERE)
    with Image.open("png/x.png") as old:
        (text := PngInfo()).add_text(*next(iter(old.text.items())))
        old.rotate(90, expand=True).save("png/x.png", pnginfo=text)
    assert (run(BACK).status, sgi_fast.read_header("plane/x.rgb").shape) == (0, (20, 6, 3))


def test_no_stale_copy_of_a_plane_hides_the_edit(run, put):
    os.mkdir("plane")
    four_files("plane/x", RGB)
    put("plane/x.r.gz", gzip.compress(Path("plane/x.r").read_bytes()))
    run("convert plane/x.a -o png/")
    edit = paint("png/x.png")
    assert run(BACK).status == 0
    same(sgi_fast.imread("plane/x.a"), edit)


def test_a_stamp_counts_for_more_than_the_originals_new_time(run, put):
    put("plane/x.rgb", sgi(RGB))
    run(THERE)
    edit = paint("png/x.png", keeps_text=True)
    os.utime("png/x.png", (9e8, 9e8))
    assert run(BACK).status == 0
    same(sgi_fast.imread("plane/x.rgb"), edit)


@linux_only
def test_an_export_can_be_edited_and_put_back_again_and_again(run, put):
    put("plane/x.rgb", sgi(RGB))
    try:
        os.setxattr("plane/x.rgb", "user.trial", b"")
    except OSError:
        pytest.skip("the file system has no extended attributes")
    run(THERE)
    shutil.copy("png/x.png", "unedited.png")
    for row in range(3):
        edit = paint("png/x.png", keeps_text=True, row=row)
        assert run(BACK).status == 0
        same(sgi_fast.imread("plane/x.rgb"), edit)
    shutil.copy("unedited.png", "png/x.png")
    assert run(BACK).status == 1
    same(sgi_fast.imread("plane/x.rgb"), edit)
    sgi_fast.imwrite("plane/x.rgb", ~RGB)  # This newer work keeps the file's extended attributes.
    paint("png/x.png", keeps_text=True)
    assert run(BACK).status == 1
    same(sgi_fast.imread("plane/x.rgb"), ~RGB)


def test_ten_bits_go_to_pgm_and_back(run, put):
    samples = np.arange(1024, dtype=np.uint16).reshape(32, 32)
    put("plane/x.bw", sgi(samples, False, pixmax=1023))
    run(f"{THERE} --to pgm")
    assert "1 skipped" in run(BACK).out
    put("png/x.pgm", b"P5 32 32 1023\n" + samples.T.astype(">u2").tobytes())
    assert run(BACK).status == 0
    assert snapshot() == {"x.bw": sgi(samples.T, False, pixmax=1023)}


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("tail.rgb", sgi(RGB) + b"Copyright 1994"),
        ("section.p", scmi(RGB[:, :, 0], noise(256, 3), between=b"XX       4note")),
        ("cut.sgi", sgi(RGB, False) + sgi(RGB, False)[:-99] + sgi(~RGB, False) * 2),
    ],
    ids=range(3),
)
@pytest.mark.parametrize("flags", ["", "--errors salvage", "--dry-run"])
def test_converting_in_place_drops_nothing(run, put, name, data, flags):
    put(name, data)
    assert run(f"convert {name} -o {name} --overwrite {flags}").status == 1
    assert snapshot(".") == {name: data}
