"""Pictures one after another: every byte belongs to a picture, or is reported."""

import bz2
import gzip
import io
import itertools
import json
import lzma
import os
import random
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from children import tool
from handmade import noise, same, scmi, sgi

import sgi_fast
from sgi_fast.cli.convert import loading
from sgi_fast.options import ReadSettings
from sgi_fast.sources import open_source

Image = pytest.importorskip("PIL.Image")
pytestmark = pytest.mark.filterwarnings("ignore:IM image format:DeprecationWarning")
WRITERS = {
    **dict.fromkeys(["AVIF", "BMP", "DDS", "DIB", "GIF", "IM", "JPEG", "JPEG2000"], {}),  # noqa: RUF024
    **dict.fromkeys(["NPY", "PCX", "PNG", "PPM", "QOI", "TGA", "TIFF"], {}),  # noqa: RUF024
    "JPEG progressive": {"progressive": True, "comment": "hello"},
    "JPEG2000 bare": {"no_jp2": True},
    "TGA rle": {"compression": "tga_rle"},
    "TIFF deflated": {"compression": "tiff_adobe_deflate"},
    "WEBP": {"lossless": True},
}


def encoded(kind, image, **options):
    file = io.BytesIO()
    if kind == "NPY":
        np.save(file, image)
    else:
        Image.fromarray(image).save(file, kind.split()[0], **WRITERS.get(kind, {}), **options)
    return file.getvalue()


def decoded(data):
    """As Pillow or numpy reads one picture alone."""
    if data.startswith(b"\x93NUMPY"):
        return np.load(io.BytesIO(data))
    return np.asarray(Image.open(io.BytesIO(data)).convert("RGB"))


def frames(kind, count, shape=(12, 16, 3)):
    return [encoded(kind, noise(*shape, seed=seed)) for seed in range(count)]


def pictures_in(data, **request):
    settings = ReadSettings(max_bytes=1 << 26)
    pictures = loading.read(
        open_source(data, settings), loading.Request(settings, "hwc", "npy", **request)
    )
    return (picture.samples for picture in pictures)


def read_all(data):
    """The pictures that convert takes from a pipe, and whether it reports anything."""
    pictures, reports = [], []
    try:
        pictures.extend(pictures_in(data, warn=lambda *report: reports.append(report)))
    except sgi_fast.SgiError as error:
        reports.append(error)
    return pictures, bool(reports)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_cut_picture_is_reported_and_never_mixed_with_the_next(kind):
    parts, rng = frames(kind, 3), random.Random(kind)
    expected = list(map(decoded, parts))
    pictures, is_reported = read_all(b"".join(parts))
    same(np.stack(pictures), np.stack(expected))
    assert not is_reported
    for victim, part in enumerate(parts):
        sizes = {*range(1, 24, 3), *rng.sample(range(1, len(part)), 25), len(part) - 1}
        for size in sizes:
            if not part[:size].strip(b"\0\n "):  # That much of it is only padding.
                continue
            cut = [*parts[:victim], part[:size], *parts[victim + 1 :]]
            pictures, is_reported = read_all(b"".join(cut))
            assert is_reported or len(pictures) == 3, (victim, size)
            assert all(map(np.array_equal, pictures, expected)), (victim, size)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_picture_with_a_damaged_start_is_reported(kind):
    first, second, third = frames(kind, 3)
    damaged = second[:2] + b"X" + second[3:] if "TGA" in kind else b"X" + second[1:]
    for parts in [first, damaged], [first, damaged, third], [first, third, damaged]:
        assert read_all(b"".join(parts))[1]


@pytest.mark.parametrize("seed", range(12))
def test_pictures_of_any_formats_and_sizes_are_all_read(run, seed):
    rng = random.Random(seed)
    kinds = [kind for kind in WRITERS if kind.split()[0] not in ("TGA", "PCX", "DIB")]
    shapes = [(rng.randrange(4, 30), rng.randrange(4, 30), 3) for _ in range(8)]
    parts = [encoded(rng.choice(kinds), noise(*shape)) for shape in shapes]
    done = run("convert - --to sgi -o -", stdin=b"".join(parts))
    assert done.err.startswith("converted 1 file")
    for picture, part in zip(sgi_fast.iter_frames(done.data), parts, strict=True):
        same(picture, decoded(part))


@pytest.mark.parametrize("kind", ["BMP", "JPEG", "PPM", "QOI", "TGA"])
@pytest.mark.parametrize("other", ["PNG", "JPEG", "BMP"])
def test_a_cut_picture_before_one_of_another_format_fails(run, kind, other):
    data = frames(kind, 1)[0][:-200] + b"".join(frames(other, 2, (20, 20, 3)))
    assert (run("convert - --to sgi -o out/", stdin=data).status, os.listdir()) == (1, [])


def test_the_command_fails_at_the_bad_picture_unless_it_salvages(run):
    parts = frames("BMP", 4)
    data = b"".join([*parts[:2], parts[2][:300], parts[3]])
    done = run("convert - -o out/%d.sgi", stdin=data)
    assert (done.status, "picture 3: it is cut short" in done.err) == (1, True)
    done = run("convert - -o new/%d.sgi --errors salvage --json", stdin=data)
    assert (done.status, json.loads(done.out)["findings"]) == (0, ["image-lost"])
    assert sorted(os.listdir("out")) == sorted(os.listdir("new")) == ["1.sgi", "2.sgi"]
    first, second = frames("PNG", 2)
    assert run("convert - -o x.sgi", stdin=first + b"X" + second[1:]).status == 1


@pytest.mark.parametrize("kind", ["SGI", *WRITERS])
def test_junk_after_a_lone_picture_gets_a_warning_and_padding_does_not(run, put, kind):
    data = sgi(noise(4, 4)) if kind == "SGI" else frames(kind, 1)[0]
    put("padded", data + bytes(999))
    put("junk", data + b"some junk")
    assert run("convert padded -o a.npy").err == ""
    done = run("convert junk -o b.npy")
    assert (done.status, f"from byte {len(data):,} on" in done.err) == (0, True)


@pytest.mark.parametrize("kind", ["SGI", "SCMI", "PPM"])
@pytest.mark.parametrize("other", ["SGI", "SCMI", "PNG"])
def test_a_picture_that_cannot_follow_the_first_is_never_dropped_unasked(run, kind, other):
    data = bare(kind, noise(9, 9, 3)) + bare(other, noise(9, 9, 3))
    may_follow = (kind, other) in (("SGI", "SGI"), ("PPM", "PNG"))
    done = run("convert - --to sgi -o -", stdin=data)
    assert (done.status, "--errors salvage" in done.err) == (1 - may_follow, not may_follow)
    line = json.loads(run("convert - -o out/ --errors salvage --json", stdin=data).out)
    assert (line["images"], line["findings"]) == ((2, []) if may_follow else (1, ["image-lost"]))


def test_a_smaller_jpeg_is_a_preview_only_in_a_file(run, put):
    photo, preview = frames("JPEG", 1)[0], frames("JPEG", 1, (3, 5, 3))[0]
    put("photo.jpg", photo + preview)
    done = run("convert photo.jpg -o out/ --to sgi --json")
    line = json.loads(done.out)
    assert (os.listdir("out"), "warnings" in line) == (["photo.sgi"], False)
    assert line["changes"] == ["previews: 1 more JPEG picture was left out"]
    same(sgi_fast.imread("out/photo.sgi"), decoded(photo))

    run("convert - -o piped/ --to sgi", stdin=photo + preview)
    assert len(os.listdir("piped")) == 2
    done = run("convert - -o one.png", stdin=photo + preview)
    assert done.status == 0
    same(decoded(Path("one.png").read_bytes()), decoded(photo))
    series = {"a": [preview, photo], "b": [photo, preview, photo], "c": [photo, preview, preview]}
    for name, parts in series.items():
        put(f"{name}.jpg", b"".join(parts))
        run(f"convert {name}.jpg -o {name}/ --to sgi")
        assert len(os.listdir(name)) == len(parts)


def test_a_listed_preview_is_left_out_but_the_other_view_of_a_stereo_pair_is_not(run):
    left, right = map(Image.fromarray, noise(2, 12, 16, 3))
    left.save("x.jpg", "MPO", save_all=True, append_images=[right])
    assert "several images" in run("convert x.jpg -o x.png").err
    assert (run("convert x.jpg -o out/").status, len(os.listdir("out"))) == (0, 2)
    left.save("y.jpg", "MPO", save_all=True, append_images=[right.reduce(2), right.reduce(4)])
    line = json.loads(run("convert - -o new/ --json", stdin=Path("y.jpg").read_bytes()).out)
    assert (line["images"], line["changes"]) == (
        1,
        ["previews: 2 more JPEG pictures were left out"],
    )


def test_a_tiff_that_has_lost_pages_fails(run):
    first, *others = map(Image.fromarray, noise(3, 9, 9, 3))
    first.save(file := io.BytesIO(), "TIFF", save_all=True, append_images=others)
    done = run("convert - --to sgi -o -", stdin=file.getvalue()[: len(file.getvalue()) // 3 + 2])
    assert (done.status, "pages are missing" in done.err) == (1, True)


@pytest.mark.parametrize("kind", ["PNG", "PPM", "padded SGI"])
def test_a_picture_from_a_live_pipe_is_written_before_the_next_arrives(run, kind):
    parts = [sgi(noise(4, 4), False) + bytes(3000)] * 3 if "SGI" in kind else frames(kind, 3)
    command = [sys.executable, "-m", "sgi_fast", "convert", "-", "-o", "%d.sgi"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as running:
        running.stdin.write(b"".join(parts))
        running.stdin.flush()
        for _ in range(12_000):
            if is_written := Path("3.sgi").exists():
                break
            time.sleep(0.01)
    assert (is_written, running.returncode) == (True, 0)


@pytest.mark.parametrize(("channels", "name"), [(1, "gray"), (2, "ya8"), (3, "rgb24"), (4, "rgba")])
def test_ffmpeg_recognises_our_piped_pam(run, channels, name):
    images = noise(3, 18, 22, channels)
    piped = run("convert - --to pam -o -", stdin=b"".join(map(sgi, images))).data
    raw = "-f", "rawvideo", "-pix_fmt", name, "-"
    assert tool("ffmpeg", "-f", "image2pipe", "-i", "-", *raw, data=piped) == images.tobytes()
    av = pytest.importorskip("av")  # It brings a newer FFmpeg, whose probe is stricter.
    with av.open(io.BytesIO(piped), format="image2pipe") as video:
        assert len(list(video.decode())) == 3


def test_the_second_line_of_an_xbm_file_is_not_another_picture(run):
    name = b"a_rather_long_name"
    xbm = b"#define %b_width 8\n#define %b_height 1\nstatic char %b_bits[] = {\n0x0f};\n"
    xbm %= (name,) * 3
    assert [picture.tolist() for picture in read_all(xbm * 2)[0]] == [[[0] * 4 + [255] * 4]] * 2
    assert read_all(xbm[:-6] + xbm) == ([], True)


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
def test_what_follows_an_scmi_image_is_reported(run, put, pack):
    whole = scmi(noise(9, 9), noise(256, 3))
    for rest in b"junk", bytes(99):
        put("x.p", data := pack(whole + rest))
        for source in "-", "x.p":
            done = run(f"convert {source} -o x.npy --overwrite --json", stdin=data)
            assert json.loads(done.out)["findings"] == ["trailing-bytes"] * any(rest)
            assert (f"from byte {len(whole):,} on" in done.err) == any(rest)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("count", [1, 2])
def test_what_follows_a_compressed_stream_is_reported(run, put, pack, count):
    packed = pack(sgi(noise(9, 9)) * count) + bytes(7)
    for rest in sgi(noise(9, 9)), b"j", bytes(99), b"":
        put("x.rgb", data := packed + rest)
        for source in "-", "x.rgb":
            done = run(f"convert {source} -o out/ --to npy --overwrite --json", stdin=data)
            line = json.loads(done.out)
            assert (line["images"], line["findings"]) == (count, ["trailing-bytes"] * any(rest))
            assert (f"from byte {len(packed):,} on" in done.err) == any(rest)


@pytest.mark.parametrize("is_rle", [False, True])
@pytest.mark.parametrize("is_black", [False, True])
@pytest.mark.parametrize("victim", [0, 1])
def test_an_sgi_image_that_is_cut_in_mid_stream_fails(is_rle, is_black, victim):
    images = noise(3, 6, 8, 3)
    if is_black:  # The rest of a black verbatim frame looks like padding.
        images[victim + 1 :] = 0
    parts = [sgi(image, is_rle) for image in images]
    pictures, is_reported = read_all(bytes(99).join(parts))
    same(np.stack(pictures), images)
    assert not is_reported
    for size in range(1, len(parts[victim]) - 2, 23):
        data = b"".join([*parts[:victim], parts[victim][:size], *parts[victim + 1 :]])
        with pytest.raises(sgi_fast.SgiError):
            list(pictures_in(data))


def test_strict_refuses_an_sgi_image_that_is_cut_before_a_black_one(run):
    data = sgi(noise(6, 8, 3), False)[:-99] + sgi(np.zeros((6, 8, 3), np.uint8), False)
    done = run("convert - -o x.npy --errors strict", stdin=data)
    assert (done.status, "it is cut short" in done.err, os.listdir()) == (1, True, [])


def bare(kind, image):
    """A file that ends with its samples, if its format can."""
    if kind == "SCMI":
        return scmi(image[:, :, 0], noise(256, 3))
    return sgi(image, False) if kind == "SGI" else encoded(kind, image)


@pytest.mark.parametrize("kind", ["PPM", "NPY", "BMP", "SGI", "SCMI"])
@pytest.mark.parametrize("other", ["PPM", "NPY", "BMP", "TIFF", "TGA", "DIB", "PCX", "SGI", "SCMI"])
def test_a_cut_picture_before_a_flat_one_of_any_size_and_format_fails(kind, other):
    whole = bare(kind, noise(40, 48, 3))
    for level, rest in itertools.product((0, 32), (b"", bytes(777), whole)):
        flat = bare(other, np.full((60, 80, 3), level, np.uint8))
        with pytest.raises(sgi_fast.SgiError, match="cut short"):
            list(pictures_in(whole[:-600] + flat + rest))


@pytest.mark.parametrize("kind", ["PPM", "NPY", "BMP", "DIB", "DDS", "IM"])
def test_a_picture_that_lacks_exactly_the_length_of_the_next_fails(kind):
    large, small = encoded(kind, noise(40, 48, 3)), encoded(kind, noise(4, 4, 3))
    assert read_all(large[: -len(small)] + small + large) == ([], True)


@pytest.mark.parametrize("kind", ["PPM", "NPY", "SGI"])
@pytest.mark.parametrize("other", ["PPM", "NPY", "TIFF"])
def test_a_padded_picture_whose_samples_spell_a_header_is_healthy(run, kind, other):
    held = bare(other, np.zeros((60, 80, 3), np.uint8))[:1000]
    image = np.frombuffer(b"before" + held, np.uint8)[None]
    data = sgi(image, False) if kind == "SGI" else encoded(kind, image)
    for padding in bytes(1), bytes(-len(data) % 10240):
        done = run("convert - -o x.npy --json --overwrite", stdin=data + padding)
        assert (done.status, json.loads(done.out)["findings"]) == (0, [])
        same(np.load("x.npy"), image)


@pytest.mark.parametrize("kind", ["ICO", "JPEG"])
def test_a_padded_picture_that_holds_another_is_healthy(kind):
    options = {"comment": frames("JPEG", 1)[0]} if kind == "JPEG" else {}
    data = encoded(kind, noise(16, 16, 3), **options)
    [picture], is_reported = read_all(data + bytes(512))
    same(picture, decoded(data))
    assert not is_reported


@pytest.mark.parametrize("kind", WRITERS)
def test_padding_among_several_pictures_is_refused(kind):
    first, second = frames(kind, 2)
    for data in first + bytes(100) + second, first + second + bytes(100):
        with pytest.raises(sgi_fast.SgiError, match=r"followed by padding.*--errors salvage"):
            list(pictures_in(data))


def test_white_space_may_follow_netpbm_pictures():
    parts = [*frames("PPM", 2), b"P2 1 1 255 7"]
    pictures, is_reported = read_all(b"".join(part + b"\r\n" for part in parts))
    assert not is_reported
    assert [each.tolist() for each in pictures] == [
        decoded(each).tolist() for each in parts[:2]
    ] + [[[7]]]


def test_the_pictures_of_a_file_have_a_total_limit_and_those_of_a_pipe_have_none(run, monkeypatch):
    monkeypatch.setattr("sgi_fast.formats.frames.DEFAULT_MAX_BYTES", 0)  # or it would need 2 GiB
    data = encoded("WEBP", np.zeros((512, 512, 3), np.uint8)) * 3
    Path("x").write_bytes(data)
    assert 800_000 + 4096 * len(data) < 3 * 512 * 512 * 3
    done = run("convert x -o a.tif --max-bytes 800000")
    assert (done.status, "--max-bytes none lifts" in done.err, os.listdir()) == (1, True, ["x"])
    assert run("convert x -o b.tif --max-bytes none").status == 0
    pipe, settings = SimpleNamespace(read=io.BytesIO(data).read), ReadSettings(max_bytes=800_000)
    pictures = loading.read(open_source(pipe, settings), loading.Request(settings, None, "npy"))
    assert len(list(pictures)) == 3


@pytest.mark.trial
def test_a_small_file_of_many_gigabytes_of_pictures_is_refused():
    data = encoded("WEBP", np.zeros((4096, 4096, 3), np.uint8)) * 100
    with pytest.raises(sgi_fast.LimitError, match="in all"):
        sum(1 for _ in pictures_in(data))


def test_an_image_is_not_cut_by_its_own_magic_number(run, put):
    """From its second byte on, this header spells a little-endian one of the padded size."""
    put("two.sgi", sgi(np.zeros((64, 64, 3), np.uint8)).ljust(512 + 64 * 64 * 3, b"\0") * 2)
    done = run("convert two.sgi -o out/ --to npy --errors strict")
    assert (done.status, done.err, len(os.listdir("out"))) == (0, "", 2)
