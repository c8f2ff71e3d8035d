"""A caller's file object: where it is left, when it is closed early, and its own checksum."""

import bz2
import gzip
import io
import lzma
import tarfile
import tempfile
import zipfile
from contextlib import ExitStack
from unittest.mock import Mock

import numpy as np
import pytest
import unix_compress
from handmade import Counting, Trickle, noise, picture, same, scmi, sgi, tar_of

import sgi_fast
from sgi_fast import kernels

IMAGES = [picture(5, 40, seed=n) for n in range(4)]
WRITERS = {
    "rle": sgi,
    "verbatim": lambda image: sgi(image, False),
    "no terminator": lambda image: sgi(image, end=()),
    "shuffled": lambda image: sgi(image, shuffle=True),
    "padded": lambda image: sgi(image) + bytes(9000),
    "ours": sgi_fast.encode,
}
KINDS = ["file", "raw", "BytesIO", "subclass", "temporary", "gzip", "bz2", "xz", "zip", "tar"]
MODULES = {"gzip": gzip, "bz2": bz2, "xz": lzma}


def zip_of(data, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        archive.writestr("x.rgb", data)
    return file.getvalue()


@pytest.fixture
def holding(tmp_path):
    """Opens that kind of seekable stream on the data."""
    with ExitStack() as files:

        def stream(kind, data):
            (path := tmp_path / f"{len(list(tmp_path.iterdir()))}").write_bytes(data)
            if kind in MODULES:
                return MODULES[kind].open(io.BytesIO(MODULES[kind].compress(data)))
            if kind == "zip":
                return files.enter_context(zipfile.ZipFile(io.BytesIO(zip_of(data)))).open("x.rgb")
            if kind == "tar":
                archive = files.enter_context(tarfile.open(fileobj=io.BytesIO(tar_of([data]))))
                return archive.extractfile("0.rgb")
            if kind == "temporary":
                (file := tempfile.NamedTemporaryFile(dir=tmp_path)).write(data)  # noqa: SIM115
                file.seek(0)
                return file
            if kind in ("file", "raw"):
                return open(path, "rb", buffering=-1 if kind == "file" else 0)
            return (io.BytesIO if kind == "BytesIO" else Counting)(data)

        yield lambda kind, data: files.enter_context(stream(kind, data))


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("kind", KINDS)
def test_imread_goes_from_image_to_image_and_the_queries_stay(holding, kind, writer):
    data = b"".join(map(WRITERS[writer], IMAGES))
    stream = holding(kind, data)
    for number, image in enumerate(IMAGES):
        start, rows = stream.tell(), slice(1, 3) if number % 2 else None
        assert start == len(b"".join(map(WRITERS[writer], IMAGES[:number])))
        assert sgi_fast.read_header(stream).shape == sgi_fast.inspect(stream).header.shape
        assert stream.tell() == start
        same(sgi_fast.imread(stream, rows=rows), image[rows or slice(None)])
    assert stream.tell() == len(data)
    with pytest.raises(sgi_fast.UnknownFormatError, match="empty"):
        sgi_fast.imread(stream)


@pytest.mark.parametrize("kind", ["file", "BytesIO", "subclass"])
def test_wrapped_images_and_img_files_follow_one_another_too(holding, kind):
    palette = noise(256, 3)
    files = [module.compress(sgi(IMAGES[0])) for module in (gzip, gzip, bz2, lzma)]
    stream = holding(kind, b"".join([scmi(IMAGES[0][:, :, 0], palette), *files, b"end"]))
    same(sgi_fast.imread(stream), palette[IMAGES[0][:, :, 0]])
    for _ in files:
        same(sgi_fast.imread(stream), IMAGES[0])
    assert stream.read() == b"end"


@pytest.mark.parametrize("writer", ["rle", "verbatim", "no terminator", "ours"])
@pytest.mark.parametrize("kind", ["file", "BytesIO", "subclass", "gzip"])
def test_the_callers_own_data_after_an_image_keeps_its_zeros(holding, kind, writer):
    for image in IMAGES[0], np.zeros((90, 9), np.uint8):  # which we pad
        stream = holding(kind, WRITERS[writer](image) + b"\0\0\0\5hello")
        same(sgi_fast.imread(stream), image)
        assert stream.read() == b"\0\0\0\5hello"


@pytest.mark.parametrize("kind", KINDS)
def test_after_an_error_the_stream_can_be_tried_again(holding, kind):
    stream = holding(kind, sgi(IMAGES[0])[:-9])
    with pytest.raises(sgi_fast.CorruptImageError):
        sgi_fast.imread(stream)
    [result] = sgi_fast.iter_images([stream], workers=2, on_error="yield", max_bytes=9)
    assert type(result.error) is sgi_fast.LimitError
    with pytest.warns(sgi_fast.SgiWarning):
        same(sgi_fast.imread(stream, errors="salvage")[1:], IMAGES[0][1:])


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("options", [{}, {"rows": slice(2)}])
@pytest.mark.parametrize("kind", KINDS)
def test_one_file_many_times_in_a_batch_gives_its_images(holding, kind, workers, options):
    stream = holding(kind, b"".join(map(sgi, IMAGES)))
    batch = sgi_fast.imread_batch([stream] * 4, workers=workers, **options)
    same(batch, np.stack(IMAGES)[:, options.get("rows", slice(None))])


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("wrap", ["nothing", "the pack"])
def test_a_pack_file_is_read_about_once(workers, wrap):
    images = noise(200, 4, 500)
    data = b"".join(map(sgi, images))
    pack = Counting(gzip.compress(data) if wrap == "the pack" else data)
    stream = gzip.GzipFile(fileobj=pack) if wrap == "the pack" else pack
    same(sgi_fast.imread_batch([stream] * 200, workers=workers), images)
    assert pack.given < 2.5 * len(pack.getvalue())


def test_a_short_last_row_is_not_cut_as_a_batch_takes_it(holding):
    data = sgi(IMAGES[0], replace={14: [3, 9, 0]}, length=lambda row: 0)
    with pytest.warns(sgi_fast.SgiWarning, match="short"):
        list(sgi_fast.iter_images([holding("file", data + b"more")], workers=2, errors="tolerant"))


@pytest.mark.parametrize("options", [{"channels": [0]}, {"mode": "L"}, {"rows": slice(99)}])
@pytest.mark.parametrize("kind", ["temporary", "subclass", "gzip", "zip", "tar"])
def test_a_part_that_fits_max_bytes_is_read_from_any_seekable_stream(holding, kind, options):
    data = sgi(np.tile(noise(50, 2000, 4), (8, 1, 1)), False)
    expected = sgi_fast.decode(data, **options)
    same(sgi_fast.imread(holding(kind, data), max_bytes=expected.nbytes, **options), expected)
    with pytest.raises(sgi_fast.LimitError):
        sgi_fast.imread(Trickle(data, 99999), max_bytes=expected.nbytes, **options)


@pytest.mark.parametrize("rle", [True, False])
def test_frames_never_come_from_a_file_that_was_opened_later(tmp_path, rle):
    for name, images in ("a", IMAGES[:2]), ("b", IMAGES[2:]):
        (tmp_path / name).write_bytes(b"".join(sgi(each, rle) for each in images) + bytes(1 << 20))
    with open(tmp_path / "a", "rb") as file:
        next(frames := sgi_fast.iter_frames(file))
    with open(tmp_path / "b", "rb"), pytest.raises(ValueError, match="closed"):
        next(frames)


@pytest.mark.parametrize("tail", [b"", bytes(3000), b"junk" * 999, sgi(IMAGES[0])], ids=len)
@pytest.mark.parametrize("side", [40, 1100])  # read whole, and not
@pytest.mark.parametrize("kind", ["gzip", "zip"])
def test_a_flipped_bit_under_the_callers_decompressor_is_found(kind, side, tail):
    image = noise(side, side)
    data = sgi(image, False) + tail
    packed = bytearray(gzip.compress(data, 0) if kind == "gzip" else zip_of(data, 0))
    packed[900] ^= 1

    def opened():
        file = io.BytesIO(packed)
        return (
            gzip.GzipFile("x.rgb", fileobj=file)
            if kind == "gzip"
            else zipfile.ZipFile(file).open("x.rgb")
        )

    for options in {}, {"rows": slice(1)}:
        with pytest.raises(sgi_fast.CorruptImageError, match=r"x\.rgb: .*CRC"):
            sgi_fast.imread(opened(), **options)
    [result] = sgi_fast.iter_images([opened()], workers=2, on_error="yield")
    assert isinstance(result.error, sgi_fast.CorruptImageError)
    if kind == "gzip":
        with pytest.warns(sgi_fast.SgiWarning, match="CRC"):
            assert np.count_nonzero(sgi_fast.imread(opened(), errors="salvage") != image) == 1


def test_the_checksum_is_reached_over_a_stream_that_cannot_seek():
    packed = bytearray(gzip.compress(sgi(IMAGES[0]) + bytes(20_000), 0))
    packed[-6] ^= 1
    with pytest.raises(sgi_fast.CorruptImageError, match="CRC"):
        sgi_fast.imread(gzip.GzipFile(fileobj=Trickle(packed)))


@pytest.mark.parametrize("side", [9, 1100])
def test_junk_after_a_gzip_file_is_harmless(side):
    image = noise(side, side)
    same(sgi_fast.imread(gzip.open(io.BytesIO(gzip.compress(sgi(image), 1) + b"junk"))), image)  # noqa: SIM115


@pytest.mark.parametrize("mode", ["r", "r|*"])
def test_an_error_from_an_open_tar_member_says_which_it_is(tmp_path, mode):
    (tmp_path / "t.tgz").write_bytes(tar_of([sgi(IMAGES[0]), b"junk"], "w:gz"))
    with tarfile.open(tmp_path / "t.tgz", mode) as archive:
        members = map(archive.extractfile, archive)
        _, bad = sgi_fast.iter_images(members, workers=2, on_error="yield")
        offset = archive.getmember("1.rgb").offset_data
    # Only later versions of Python tell an open member its own name.
    name = str(bad.error).partition(": not an SGI")[0]
    assert name.endswith(("1.rgb", f"t.tgz, the member at byte {offset}"))


def test_a_path_in_a_zip_is_a_source(tmp_path):
    (tmp_path / "z.zip").write_bytes(zip_of(sgi(IMAGES[0])))
    with zipfile.ZipFile(tmp_path / "z.zip") as archive:
        path = zipfile.Path(archive, "x.rgb")
        same(sgi_fast.imread(path, out=np.zeros_like(IMAGES[0])), IMAGES[0])
        same(sgi_fast.imread_batch([path] * 2, workers=2), np.stack(IMAGES[:1] * 2))
        with pytest.raises(sgi_fast.LimitError, match=r"z\.zip/x\.rgb: "):
            sgi_fast.imread(path, max_bytes=1)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("damage", ["cut", "short row"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_batch_puts_a_stream_back_after_an_error_as_imread_does(holding, kind, damage, workers):
    data = sgi(IMAGES[0])[:-9] if damage == "cut" else sgi(IMAGES[0], replace={3: [0]})
    stream = holding(kind, b"12345" + data)
    stream.read(5)
    options = {"workers": workers, "errors": "strict"}
    [result] = sgi_fast.iter_images([stream], on_error="yield", **options)
    assert (type(result.error), stream.tell()) == (sgi_fast.CorruptImageError, 5)
    with pytest.raises(sgi_fast.CorruptImageError):
        sgi_fast.imread_batch([stream], **options)
    assert stream.tell() == 5


@pytest.mark.parametrize("options", [{}, {"rows": slice(None)}])
@pytest.mark.parametrize("failing", [["tell", "seek"], ["seek"], ["seekable"]], ids=str)
@pytest.mark.parametrize("error", [NotImplementedError, io.UnsupportedOperation, ValueError])
def test_a_stream_that_only_claims_to_seek_is_read_in_order(error, failing, options):
    def refuse(*arguments):
        raise error

    def stream():
        return type("Body", (Counting,), dict.fromkeys(failing, refuse))(sgi(IMAGES[0]) * 2)

    same(sgi_fast.imread(stream(), **options), IMAGES[0])
    same(sgi_fast.imread_batch([stream()], workers=2, **options)[0], IMAGES[0])
    assert len(list(sgi_fast.iter_frames(stream(), **options))) == 2
    assert sgi_fast.read_header(stream()).width == 40


@pytest.mark.parametrize("base", [bytes, bytearray])
def test_bytes_with_an_open_method_are_still_bytes(base):
    blob = type("Blob", (base,), {"open": lambda self: None})
    data = blob(sgi(IMAGES[0]))
    same(sgi_fast.imread(data, out=np.zeros_like(IMAGES[0])), IMAGES[0])
    same(sgi_fast.imread_batch([data], workers=2)[0], IMAGES[0])
    with pytest.raises(sgi_fast.UnknownFormatError, match=r"^<bytes>: "):
        sgi_fast.read_header(blob(b"junk"))


@pytest.mark.parametrize("kind", ["file", "subclass", "gzip", "pipe"])
def test_the_pure_python_back_end_calls_no_native_code(holding, monkeypatch, kind):
    monkeypatch.setattr(kernels, "load", load := Mock(wraps=kernels.load))
    data = sgi(IMAGES[0]) * 3
    stream = Trickle(unix_compress.compress(data)) if kind == "pipe" else holding(kind, data)
    assert len(list(sgi_fast.iter_frames(stream, backend="python"))) == 3
    stream = Trickle(data) if kind == "pipe" else holding(kind, data)
    same(sgi_fast.imread(stream, backend="python"), IMAGES[0])
    assert {call.args for call in load.call_args_list} == {("python",)}


def test_a_stream_that_the_caller_has_moved_since_is_not_put_back():
    def sources():
        yield sgi(IMAGES[0])
        yield stream
        stream.seek(3)

    stream = io.BytesIO(sgi(IMAGES[0], replace={3: [0]}))
    with pytest.raises(sgi_fast.CorruptImageError):
        sgi_fast.imread_batch(sources(), workers=2)
    assert stream.tell() == 3
