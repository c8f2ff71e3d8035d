import gzip
import os

import numpy as np
import pytest
import unix_compress
from handmade import CASES, Trickle, codes, four_files, noise, picture, same, scmi, sgi

import sgi_fast

INDICES, PALETTE = picture(12, 345, 1) % 200, noise(200, 3)
RGB = picture(12, 345)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_scmi_both_ways():
    data = scmi(INDICES, PALETTE, b"GDA 1 \xff\n")
    same(sgi_fast.imread(Trickle(data)), PALETTE[INDICES])
    same(sgi_fast.decode(data, raw=True), INDICES)
    same(sgi_fast.read_palette(data), PALETTE)
    assert sgi_fast.read_header(data) == sgi_fast.ImgHeader(
        "scmi", 345, 12, 1, 200, b"GDA 1 \xff\n"
    )
    assert (
        sgi_fast.encode(INDICES, format="scmi", palette=PALETTE, associated=b"GDA 1 \xff\n") == data
    )
    assert codes(data) == []


def test_scmi_from_colours():
    same(sgi_fast.decode(sgi_fast.encode(PALETTE[INDICES], format="scmi")), PALETTE[INDICES])
    grey = np.arange(256, dtype=np.uint8).reshape(16, 16)
    same(sgi_fast.decode(sgi_fast.encode(grey, format="scmi")), np.dstack([grey] * 3))


def test_scmi_oddities():
    data = scmi(INDICES, PALETTE)
    for odd, code in (
        (scmi(INDICES, PALETTE, between=b"XY       3PDC"), "unknown-section"),
        (data.replace(b"PD    4140", b"CM    4140"), "pixels-tagged-cm"),
        (data.replace(b" 200CM     600", b"    CM     600"), "color-count"),
        (data.replace(b"PD    4140", b"PD        ") + b"x", "trailing-bytes"),
        (data.replace(b"PD    4140", b"PD    4141") + b"\0", "trailing-bytes"),
    ):
        same(sgi_fast.decode(odd, errors="strict"), PALETTE[INDICES])
        assert codes(odd) == [code]
    assert codes(CASES / "mapped-bad-index.p") == ["index-past-palette"]


def test_scmi_whose_pixel_section_has_another_size():
    data = scmi(INDICES, PALETTE)
    assert codes(data.replace(b" 345  12", b" 344  12")) == ["size-mismatch"]
    short = data.replace(b"PD    4140", b"PD    3795")
    with pytest.raises(sgi_fast.CorruptImageError, match="truncated"):
        sgi_fast.decode(short)
    with pytest.warns(sgi_fast.SgiWarning):
        same(
            sgi_fast.decode(short, errors="salvage"),
            PALETTE[INDICES] * (np.arange(12) < 11)[:, None, None],
        )


def test_every_truncation_of_scmi():
    data = scmi(INDICES[:2, :3] % 4, PALETTE[:4])
    for size in range(1, len(data)):
        with pytest.raises(sgi_fast.CorruptImageError, match="truncated"):
            sgi_fast.decode(data[:size])


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (noise(1, 257, 3), {"format": "scmi"}, "257 colours"),
        (np.zeros((1, 10000), np.uint8), {"format": "scmi"}, "10000"),
        (np.zeros((10000, 1, 3), np.uint8), {}, "10000"),
        (INDICES, {"format": "scmi", "palette": PALETTE[:199]}, "index 199"),
        (picture(2, 2, 4), {"format": "scmi"}, "4 channels"),
        (picture(2, 2, 4), {}, "has 4"),
        (RGB.astype(np.uint16), {}, "uint16"),
        (RGB, {"name": "x"}, "name="),
    ],
)
def test_what_img_cannot_hold(tmp_path, image, options, cause):
    with pytest.raises(sgi_fast.SgiError, match=cause):
        sgi_fast.imwrite(tmp_path / "x.a", image, **options)
    assert not contents(tmp_path)


def test_four_files_both_ways(tmp_path):
    (tmp_path / "made").mkdir()
    four_files(tmp_path / "made/x", RGB, b" 345  12    GDA")
    sgi_fast.imwrite(tmp_path / "x.a", RGB, associated=b"GDA")
    assert contents(tmp_path) == contents(tmp_path / "made")
    for letter in "argb":
        same(sgi_fast.imread(tmp_path / f"x.{letter}"), RGB)
    same(
        sgi_fast.imread(tmp_path / "x.a", rows=slice(9, 2, -2), channels=[2, 0]),
        RGB[9:2:-2, :, [2, 0]],
    )
    assert sgi_fast.read_header(tmp_path / "x.g") == sgi_fast.ImgHeader(
        "img-rgb", 345, 12, 3, 0, b"GDA"
    )


@pytest.mark.parametrize("letter", "argb")
def test_each_file_may_be_compressed_on_its_own(tmp_path, letter):
    four_files(tmp_path / "x", RGB)
    plain = tmp_path / f"x.{letter}"
    (tmp_path / f"x.{letter}.Z").write_bytes(unix_compress.compress(plain.read_bytes()))
    plain.unlink()
    for path in tmp_path.iterdir():
        same(sgi_fast.imread(path), RGB)


@pytest.mark.parametrize("start", [b"\x1f\x9d\x90", b"\x1f\x8b\x08", b"\x01\xda\x00"])
def test_pixels_that_look_like_a_magic_number(tmp_path, start):
    image = RGB.copy()
    image[0, :3, 0] = list(start)
    four_files(tmp_path / "x", image)
    same(sgi_fast.imread(tmp_path / "x.r"), image)


def test_contents_beat_the_four_names(tmp_path):
    (tmp_path / "x.a").write_bytes(gzip.compress(sgi(RGB)))
    (tmp_path / "x.r").write_bytes(sgi(RGB[:5]))
    same(sgi_fast.imread(tmp_path / "x.a"), RGB)
    same(sgi_fast.imread(tmp_path / "x.r"), RGB[:5])


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", [" 345  12", "345 12"])
def test_utf_16_attributes_without_their_mark_are_refused_with_the_cause(tmp_path, text, encoding):
    with pytest.raises(sgi_fast.CorruptImageError, match=r"x\.a: UTF-16"):
        sgi_fast.imread(four_files(tmp_path / "x", RGB, text.encode(encoding)))


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("end", ["", "\n", "\r\n", "\r", "\r\n\r\n\x1a"])
def test_attributes_saved_by_an_editor(tmp_path, encoding, end):
    for text, associated in (" 345  12", b""), ("345 12", b""), (" 345  12   0map 1", b"map 1"):
        path = four_files(tmp_path / "x", RGB, (text + end).encode(encoding))
        same(sgi_fast.imread(path, errors="strict"), RGB)
        assert sgi_fast.read_header(path).associated == associated
    expected = ["attributes-encoding"] * (encoding != "ascii") + ["attributes-line-end"] * bool(end)
    assert codes(path) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"345x12", "width.*345x.*not a number"),
        (b"34 12", "width.*not a number"),
        (b" 345", "no height"),
        (b" 344  12", "more than"),
    ],
)
def test_mistyped_attributes(tmp_path, text, cause):
    with pytest.raises(sgi_fast.CorruptImageError, match=cause):
        sgi_fast.imread(four_files(tmp_path / "x", RGB, text))


@pytest.mark.parametrize("associated", [b"line\n", b"\r\n", b"\nx", bytes(range(256))])
def test_associated_data_survives_whatever_it_ends_with(tmp_path, associated):
    sgi_fast.imwrite(tmp_path / "x.a", RGB, associated=associated)
    assert sgi_fast.read_header(tmp_path / "x.a").associated == associated


def test_a_short_plane(tmp_path):
    path = four_files(tmp_path / "x", RGB)
    os.truncate(tmp_path / "x.g", 345 * 11)
    with pytest.raises(sgi_fast.CorruptImageError, match=r"truncated: x\.g"):
        sgi_fast.imread(path)
    expected = RGB.copy()
    expected[-1, :, 1] = 0
    with pytest.warns(sgi_fast.SgiWarning):
        same(sgi_fast.imread(path, errors="salvage"), expected)


def test_a_new_set_replaces_an_old_one_of_other_wrapping(tmp_path):
    four_files(tmp_path / "x", RGB[:3])
    sgi_fast.imwrite(tmp_path / "x.a.Z", RGB)
    assert sorted(contents(tmp_path)) == ["x.a.Z", "x.b.Z", "x.g.Z", "x.r.Z"]
    same(sgi_fast.imread(tmp_path / "x.a.Z"), RGB)


@pytest.mark.parametrize(
    ("call", "failing"), [*(("open", n) for n in range(4)), *(("replace", n) for n in range(8))]
)
def test_a_failure_leaves_the_old_set(tmp_path, monkeypatch, call, failing):
    """Four old files are set aside, and four new ones take their names."""
    four_files(tmp_path / "x", RGB[:3])
    before, real, calls = contents(tmp_path), getattr(os, call), iter(range(99))

    def unlucky(*arguments):
        is_a_read = call == "open" and not arguments[1] & os.O_CREAT
        if not is_a_read and next(calls) == failing:
            raise OSError(28, "No space left on device")
        return real(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(os, call, unlucky)
        with pytest.raises(OSError, match="No space"):
            sgi_fast.imwrite(tmp_path / "x.a", RGB)
    assert contents(tmp_path) == before


SCRIPT = b"plot(1:10)\n"


@pytest.mark.parametrize("stranger", ["plot.r", "plot.g.gz", "plot.a"])
@pytest.mark.parametrize("has_old_set", [False, True])
def test_a_stranger_under_another_wrapper_is_left_alone(tmp_path, stranger, has_old_set):
    if has_old_set:
        sgi_fast.imwrite(tmp_path / "plot.a.xz", RGB[:3])
    (tmp_path / stranger).write_bytes(SCRIPT)
    sgi_fast.imwrite(tmp_path / "plot.a.Z", RGB)
    assert (tmp_path / stranger).read_bytes() == SCRIPT
    assert len(contents(tmp_path)) == 5
    same(sgi_fast.imread(tmp_path / "plot.a.Z"), RGB)


@pytest.mark.parametrize(
    ("target", "files"),
    [
        ("plot.a", {"plot.r": SCRIPT}),
        ("plot.a", {"plot.a": b"  11   1    ", "plot.r": SCRIPT}),  # of its size, but no set
        ("plot.a", {"plot.a": b"   1   1", "plot.g": b"x", "plot.b": b"x", "plot.r": SCRIPT}),
        ("plot.a.Z", {"plot.b.Z": SCRIPT}),
        ("plot.r", {"plot.a": b"!<arch>\n"}),
    ],
)
def test_a_stranger_in_the_way_is_refused_by_name(tmp_path, target, files):
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    before = contents(tmp_path)
    with pytest.raises(sgi_fast.SgiError, match=f"{list(files)[-1]} is in the way"):
        sgi_fast.imwrite(tmp_path / target, RGB, format="img-rgb")
    assert contents(tmp_path) == before


def test_an_image_whose_attribute_file_is_empty_is_found_and_refused(tmp_path):
    (path := four_files(tmp_path / "x", RGB)).write_bytes(b"")
    assert sgi_fast.find(tmp_path) == [str(path)]
    with pytest.raises(sgi_fast.CorruptImageError, match=r"x\.a: .*no width"):
        sgi_fast.imread(path)


def test_the_quick_check_of_a_name_knows_every_compression_suffix():
    from sgi_fast.formats.img_rgb import ENDINGS
    from sgi_fast.sources.compressed import SUFFIXES

    for *_, first, second in (".a", ".r", ".g", ".b", *SUFFIXES):
        assert {a + b for a in (first, first.upper()) for b in (second, second.upper())} <= ENDINGS
