import codecs
import gzip
import io
import pickle
from itertools import product

import numpy as np
import pytest
from handmade import (
    Trickle,
    both_depths,
    both_storages,
    codes,
    four_files,
    header,
    noise,
    packets,
    picture,
    same,
    scmi,
    sgi,
    tables,
)

import sgi_fast

pytestmark = pytest.mark.kernels


def damage_in(data):
    return [f.code for f in sgi_fast.inspect(data).findings if f.severity == "damage"]


def read_with_one_warning(data, match, **options):
    with pytest.warns(sgi_fast.SgiWarning, match=match) as caught:
        image = sgi_fast.imread(data, **options)
    assert len(caught) == 1
    return image


@both_depths
@pytest.mark.parametrize("width", [9, 500])
@pytest.mark.parametrize(("channels", "channel"), [(1, 0), (2, 1), (3, 2), (4, 0), (4, 3), (6, 5)])
@pytest.mark.parametrize("code", ["row-missing", "row-short", "row-overlong"])
def test_bad_rows(dtype, width, channels, channel, code):
    image = picture(14, width, channels, dtype)
    expected = image.copy()
    row = np.atleast_3d(expected)[-4, :, channel]  # row 3 from the bottom
    fill = np.iinfo(dtype).max if (channels, channel) in ((2, 1), (4, 3)) else 0
    if code == "row-missing":
        units, row[:] = None, fill
    elif code == "row-short":
        units, row[-3:] = [*packets(row[:-3]), 0], fill
    else:
        units, row[-3:] = [*packets(row[:-3]), 127, 42, 0], 42
    data = sgi(image, replace={14 * channel + 3: units})

    place = f"row 3 of channel {channel}"
    with pytest.raises(sgi_fast.CorruptImageError, match=f"{place}.*tolerant"):
        sgi_fast.decode(data)
    for errors in ("tolerant", "salvage"):
        out = np.full_like(image, 99)  # nothing stale may stay
        same(read_with_one_warning(data, place, errors=errors, out=out), expected)
    assert damage_in(data) == [code]


def test_several_kinds_of_damage_give_one_warning():
    data = sgi(picture(4, 9), replace={0: None, 1: None, 5: [0], 9: [10, 1, 0]})
    read_with_one_warning(data, r"overlong.*short.*no data.*1 more row", errors="tolerant")
    assert damage_in(data) == ["row-overlong", "row-short", "row-missing"]


def test_a_row_shared_by_colour_and_alpha_is_filled_for_each():
    data = header(3, 1, 2) + np.array([528, 528, 3, 3], ">u4").tobytes() + bytes([1, 7, 0])
    image = read_with_one_warning(data, "short", errors="tolerant")
    assert image.tolist() == [[[7, 7], [0, 255], [0, 255]]]


@both_depths
@both_storages
def test_every_truncation(dtype, rle):
    image = np.arange(1, 41, dtype=dtype).reshape(2, 10, 2)
    data = sgi(image, rle, end=())
    stored_order = np.arange(40).reshape(2, 2, 10).transpose(1, 2, 0)[::-1]
    for size in range(1, len(data)):
        cut = data[:size]
        with pytest.raises(sgi_fast.CorruptImageError, match="truncated"):
            sgi_fast.imread(Trickle(cut) if size % 2 else cut)
        if size >= 512:
            units = max(size - 512 - 32 * rle, 0) // image.itemsize
            kept = units - -(-units // 11) if rle else units  # each row is one literal
            expected = np.where(stored_order < kept, image, [0, np.iinfo(dtype).max]).astype(dtype)
            same(read_with_one_warning(cut, "truncated", errors="salvage"), expected)
            assert damage_in(cut) == ["truncated"]


@pytest.mark.parametrize("offset", [10**6, 2**31, 2**32 - 1])
def test_an_offset_outside_the_file(offset):
    image = picture(3, 50, 1)
    data = bytearray(sgi(image))
    data[516:520] = offset.to_bytes(4)
    with pytest.raises(sgi_fast.CorruptImageError, match=f"row 1 of channel 0 .* byte {offset}"):
        sgi_fast.decode(data)
    image[1] = 0
    same(read_with_one_warning(data, "truncated", errors="salvage"), image)


@both_storages
@pytest.mark.slow
def test_a_large_file_read_in_bands(tmp_path, rle):
    image = np.tile(picture(40, 2000, 3, np.uint16), (8, 1, 1))
    data = sgi_fast.encode(image, compression="rle" if rle else "none", share_rows=False)
    last_row = tables(data)[0][-1] if rle else len(data) - 4000
    (tmp_path / "cut.rgb").write_bytes(data[:last_row])
    with pytest.raises(sgi_fast.CorruptImageError, match=f"row 319 of channel 2 .* {last_row}"):
        sgi_fast.imread(tmp_path / "cut.rgb")
    image[0, :, 2] = 0
    for source, threads in product((tmp_path / "cut.rgb", data[:last_row]), (1, 3)):
        options = {"errors": "salvage", "threads": threads}
        same(read_with_one_warning(source, "truncated: row 319 of channel 2", **options), image)
        lowest = read_with_one_warning(source, "row 319 of channel 2", **options, origin="bottom")
        same(lowest, image[::-1])


@both_depths
@both_storages
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("tool", ["latin-1", "windows"])
def test_saved_as_utf8(dtype, rle, order, tool):
    image = picture(60, 400, 3, dtype)
    data = sgi(image, rle, order=order)
    recoded = data.decode("latin-1").encode()
    if tool == "windows":
        table = "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(256))
        recoded = codecs.charmap_decode(data, "strict", table)[0].encode("utf-8-sig")
    for refuses in (sgi_fast.decode, sgi_fast.read_header):
        with pytest.raises(sgi_fast.CorruptImageError, match="UTF-8"):
            refuses(recoded)
    same(read_with_one_warning(recoded, "UTF-8", errors="salvage"), image)
    assert (damage_in(recoded), "wrapped" in codes(recoded)) == (["recoded-utf8"], False)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"\x89PNG\r\n\x1a\n" + bytes(600), "PNG"),
        (b"\xff\xd8\xff\xe0", "JPEG"),
        (b"II*\0\x08", "TIFF"),
        (b"MM\0*\0", "TIFF"),
        (b"P7 332\n#XVVERSION", "XV thumbnail"),
        (b"\0\5\x16\7\0\2\0\0", "AppleDouble"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        (b"all:\n\tcc -o x x.c # caf\xc3\xa9\n", "text"),
        ("hello\r\n".encode("utf-16"), "text"),
        (bytes(range(256)) * 3, "headerless"),
        (b"\xff" * 999, "headerless"),
        (header(1, 1, bpc=3), "BPC is 3"),
        (header(1, 1, bpc=0), "BPC is 0"),
        (header(1, 1, rle=2), "STORAGE is 2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_no_function_accepts_a_header_that_reading_refuses(tmp_path, data, cause):
    (tmp_path / "x.rgb").write_bytes(data)
    kind = sgi_fast.CorruptImageError if " is " in cause else sgi_fast.UnknownFormatError
    for function in (sgi_fast.imread, sgi_fast.read_header, sgi_fast.inspect, sgi_fast.memmap):
        with pytest.raises(kind, match=rf"x\.rgb: .*{cause}"):
            function(tmp_path / "x.rgb")


def test_everything_public_pickles():
    report = sgi_fast.inspect(sgi(picture(2, 2), colormap=2))
    assert pickle.loads(pickle.dumps(report)) == report
    errors = sgi_fast.UnknownFormatError, sgi_fast.CorruptImageError, sgi_fast.LimitError
    assert all(issubclass(kind, sgi_fast.SgiError) for kind in errors)
    for kind in (*errors, sgi_fast.SgiError, sgi_fast.SgiWarning):
        result = pickle.loads(pickle.dumps(sgi_fast.Result("x", None, kind("why"))))
        assert (type(result.error), str(result.error)) == (kind, "why")


def unwritten(data, rows):
    """SGI's library gives a row that was never written the length 0xFFFFFFFF."""
    count, data = len(tables(data)[0]), bytearray(data)
    for row in rows:
        data[512 + 4 * (count + row) : 516 + 4 * (count + row)] = b"\xff" * 4
    return bytes(data)


@both_depths
@pytest.mark.parametrize("channels", [2, 4])
def test_rows_that_a_writer_left_out_on_purpose_are_no_damage(dtype, channels):
    image, alpha = picture(5, 9, channels, dtype), range(5 * (channels - 1), 5 * channels)
    data = unwritten(sgi(image, replace=dict.fromkeys([1, *alpha])), [1])
    image[:, :, -1], image[3, :, 0] = np.iinfo(dtype).max, 0
    for _ in range(2):
        same(sgi_fast.decode(data), image)
    assert (damage_in(data), "row-unwritten" in codes(data)) == ([], True)


@pytest.mark.parametrize(
    ("channels", "lost"),
    [(4, range(16, 20)), (4, range(14, 20)), (4, range(5)), (3, range(10, 15)), (1, range(5))],
)
def test_any_other_rows_without_data_are_damage(channels, lost):
    data = sgi(picture(5, 9, channels), replace=dict.fromkeys(lost))
    for each in data, unwritten(data, lost[1:]):
        with pytest.raises(sgi_fast.CorruptImageError, match="no data"):
            sgi_fast.decode(each)
        assert damage_in(each) == ["row-missing"]


@both_depths
@pytest.mark.parametrize("shape", [(40, 50, 3), (40, 50), (700, 600, 3)], ids=str)
@pytest.mark.parametrize("writer", ["plain", "ours"])
def test_a_verbatim_file_that_was_sent_as_text(tmp_path, dtype, shape, writer):
    image = noise(*shape, dtype=dtype)
    good = sgi(image, False) if writer == "plain" else sgi_fast.encode(image, compression="none")
    (path := tmp_path / "x").write_bytes(data := good.replace(b"\n", b"\r\n"))
    same(sgi_fast.decode(good), image)  # A kernel now knows the header.
    for source in (path, data, io.BytesIO(data), gzip.compress(data, 1), Trickle(data, 9999)):
        with pytest.raises(sgi_fast.CorruptImageError, match=r"text mode.*salvage"):
            sgi_fast.imread(source)
    same(read_with_one_warning(path, "text mode", errors="salvage"), image)
    assert damage_in(data) == damage_in(data + bytes(512)) == ["recoded-newlines"]


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("line_feeds", [1, 2, 3])
def test_even_a_few_doubled_line_feeds_are_found(channels, line_feeds):
    image = np.full((4, 5, channels), 99, np.uint8)
    image[3, :line_feeds, 0] = 10
    sgi_fast.decode(good := sgi(image, False))
    with pytest.raises(sgi_fast.CorruptImageError, match="text mode"):
        sgi_fast.decode(good.replace(b"\n", b"\r\n"))


@pytest.mark.parametrize("tail", [b"", bytes(3), bytes(500), b"junk" * 9], ids=len)
def test_samples_that_spell_line_ends_are_no_damage(tail):
    image = np.frombuffer(b"a\r\nb\r\nc\r\n", np.uint8)[None]
    same(sgi_fast.decode(sgi(image, False) + tail), image)


def test_img_files_that_were_sent_as_text(tmp_path):
    image = noise(40, 50, 3)
    plane = four_files(tmp_path / "x", image).with_suffix(".g")
    plane.write_bytes(plane.read_bytes().replace(b"\n", b"\r\n"))
    mapped = scmi(image[:, :, 0], np.zeros((256, 3), np.uint8)).replace(b"\n", b"\r\n")
    for source in (plane, mapped):
        with pytest.raises(sgi_fast.CorruptImageError, match="text mode"):
            sgi_fast.imread(source)


def test_control_characters_in_a_name_are_escaped():
    stream = io.BytesIO(sgi(picture(2, 9), replace={0: [0]}))
    stream.name = "a\x1b[2J\n.rgb"
    with pytest.raises(sgi_fast.SgiError, match=r"^a\\x1b\[2J\\n\.rgb: "):
        sgi_fast.imread(stream)
    read_with_one_warning(stream, r"^a\\x1b\[2J\\n\.rgb: ", errors="tolerant")


@pytest.mark.parametrize("read", [sgi_fast.memmap, sgi_fast.read_palette])
def test_a_function_without_the_option_names_one_that_has_it(tmp_path, read):
    (tmp_path / "x").write_bytes(sgi(noise(9, 4), False)[:-1])
    with pytest.raises(sgi_fast.CorruptImageError, match='imread with errors="salvage"'):
        read(tmp_path / "x")
