"""Several images in one file or pipe."""

import bz2
import functools
import gzip
import io
import itertools
import lzma
import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import pytest
import unix_compress
from handmade import FAULTS, Counting, Trickle, codes, noise, picture, same, scmi, sgi, shared_rows

import sgi_fast

IMAGES = [picture(5, 40), picture(3, 9, 1, np.uint16), picture(4, 130, 4), np.zeros((90, 9), "u1")]
WRITERS = {
    "rle": sgi,
    "verbatim": lambda image: sgi(image, False),
    "no terminator": lambda image: sgi(image, end=()),
    "terminator 128": lambda image: sgi(image, end=(128,)),
    "shuffled": lambda image: sgi(image, shuffle=True),
    "no lengths": lambda image: sgi(image, length=lambda row: 0),
    "little-endian": lambda image: sgi(image, order="<"),
    "padded": lambda image: sgi(image) + bytes(70_001),
    "ours": sgi_fast.encode,
}


def assert_frames(source, expected, **options):
    for frame, image in zip(sgi_fast.iter_frames(source, **options), expected, strict=True):
        same(frame, image)


@pytest.mark.parametrize("writer", WRITERS)
def test_every_kind_of_source(tmp_path, writer):
    data = b"".join(map(WRITERS[writer], IMAGES))
    (tmp_path / "small").write_bytes(data)
    (tmp_path / "large").write_bytes(data + bytes(1 << 20))
    wrapped = [module.compress(data) for module in (gzip, bz2, lzma, unix_compress)]
    with open(tmp_path / "small", "rb") as file:
        for source in (data, *tmp_path.iterdir(), file, Trickle(data, 99), *wrapped):
            assert_frames(source, IMAGES)
    assert_frames(Trickle(wrapped[0]), IMAGES)
    assert_frames(Counting(data), [image[1:3] for image in IMAGES], rows=slice(1, 3))
    same(sgi_fast.decode(data), IMAGES[0])
    found = {finding.code: finding for finding in sgi_fast.inspect(data).findings}
    assert "holds 4 images" in found["more-images"].message
    assert "trailing-bytes" not in found
    assert {finding.severity for finding in found.values()} == {"note"}


def test_three_frames_from_imagemagick():
    colors = np.array([[255, 0, 0], [0, 0, 255], [0, 255, 0]])
    frames = list(sgi_fast.iter_frames(FAULTS / "three-frames.sgi", mode="RGB", dtype="float32"))
    assert [frame.shape for frame in frames] == [(2, 4, 3)] * 3
    assert [(frame[0, 0] > 0).tolist() for frame in frames] == (colors > 0).tolist()


def test_a_single_image_of_any_format():
    assert_frames(sgi(IMAGES[0]) + b"junk", IMAGES[:1])
    palette = noise(256, 3)
    assert_frames(scmi(IMAGES[3], palette), [palette[IMAGES[3]]])
    with pytest.raises(sgi_fast.UnknownFormatError, match="empty"):
        next(sgi_fast.iter_frames(b""))
    with pytest.raises(TypeError, match="out="):
        sgi_fast.iter_frames(b"", out=IMAGES[0])


@pytest.mark.parametrize("writer", ["rle", "verbatim", "no terminator", "ours"])
@pytest.mark.parametrize("buffering", [0, -1])
def test_each_image_is_given_before_the_next_is_written(writer, buffering):
    out, into = os.pipe()
    with open(out, "rb", buffering=buffering) as pipe, ThreadPoolExecutor(1) as pool:
        frames = sgi_fast.iter_frames(pipe)
        try:
            for image in IMAGES:
                coming = pool.submit(next, frames)
                os.write(into, WRITERS[writer](image))
                same(coming.result(60), image)
        finally:
            os.close(into)
        assert list(frames) == []


# Each is read into the memory of the one before, which may be longer or shorter than it.
LARGE = [noise(height, 4000, seed=seed) for seed, height in enumerate([150, 150, 90, 3, 200, 100])]


@functools.cache
def large_film(rle):
    return b"".join(sgi(image, rle) for image in LARGE)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
@pytest.mark.parametrize("rle", [False, True])
@pytest.mark.parametrize("buffering", [0, -1, None], ids=["raw", "buffered", "path"])
@pytest.mark.parametrize("missing", [0, 5000], ids=["whole", "cut short"])
def test_a_piped_film_of_large_images(tmp_path, rle, buffering, missing):
    data = large_film(rle)
    os.mkfifo(path := tmp_path / "film")
    with ThreadPoolExecutor(1) as pool, ExitStack() as stack:
        pool.submit(path.write_bytes, data[: len(data) - missing])
        source = path if buffering is None else stack.enter_context(open(path, "rb", buffering))
        frames = stack.enter_context(closing(sgi_fast.iter_frames(source)))
        kept = list(itertools.islice(frames, len(LARGE) - 1))
        if missing:
            with pytest.raises(sgi_fast.CorruptImageError, match="film"):
                next(frames)
        else:
            kept += frames
    for frame, image in zip(kept, LARGE[:-1] if missing else LARGE, strict=True):
        same(frame, image)


class Endless:
    def __init__(self, data):
        self.data, self.at = data, 0

    def read(self, size):
        chunk = self.data[self.at : self.at + size]
        self.at = (self.at + len(chunk)) % len(self.data)
        return chunk


@pytest.mark.parametrize("wrap", [bytes, gzip.compress], ids=["plain", "gzip"])
def test_an_endless_pipe_takes_constant_memory(wrap):
    image = noise(4, 25_000)
    # It goes far past the limit that max_bytes sets for the stream of one image.
    frames = sgi_fast.iter_frames(Endless(wrap(sgi(image, False))), max_bytes=image.size)
    next(frames)
    tracemalloc.start()
    for frame in itertools.islice(frames, 200):
        assert np.array_equal(frame, image)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 << 20


def test_endless_zeros_after_an_image_meet_the_limit():
    class Zeros(io.BytesIO):
        def read(self, size):
            return super().read(size) or bytes(size)

    frames = sgi_fast.iter_frames(Zeros(sgi(IMAGES[0])), max_bytes=10_000)
    same(next(frames), IMAGES[0])
    with pytest.raises(sgi_fast.LimitError):
        next(frames)


def test_imread_gives_the_first_image_of_a_long_wrapped_film():
    film = gzip.compress(sgi(IMAGES[3], False) * 3000)
    same(sgi_fast.decode(film, max_bytes=10_000), IMAGES[3])


@pytest.mark.parametrize(
    ("tail", "code", "words"),
    [
        (sgi(IMAGES[0])[:-9], "truncated", "image 3: .*row"),
        (sgi(IMAGES[0])[:530], "truncated", "image 3: .*tables"),
        (sgi(IMAGES[0])[:99], "image-lost", "image 3: truncated"),
        (b"\x01\xda\7" + bytes(600), "image-lost", "image 3: .*STORAGE is 7"),
        (sgi(IMAGES[0], replace={2: [0]}), "row-short", "image 3: row 2"),
        (b"junk" + sgi(IMAGES[0]), "image-lost", "follows image 2"),
    ],
    ids=["rows", "tables", "header", "invalid", "short", "junk"],
)
def test_damage_in_a_later_image(tail, code, words):
    data = sgi(IMAGES[0]) * 2 + tail
    frames = sgi_fast.iter_frames(data, errors="strict")
    assert len(list(itertools.islice(frames, 2))) == 2
    with pytest.raises(sgi_fast.CorruptImageError, match=words):
        next(frames)
    for source in (data, gzip.compress(data)):
        finding = sgi_fast.inspect(source).findings[0]
        assert (finding.code, finding.severity) == (code, "damage")
        assert "more-images" in codes(source)


BLACK = np.zeros((30, 20, 3), np.uint8)
CUT = "it is cut short, and another image begins inside it"


def sources_of(data):
    return data, io.BytesIO(data), Trickle(data, 7), gzip.compress(data)


@pytest.mark.parametrize(
    "following",
    [
        sgi(noise(6, 8, 3), False) * 3,
        sgi(BLACK[:6, :8], False),
        sgi(BLACK[:6, :8], False) + bytes(5000),
        sgi(BLACK, False),
        sgi(BLACK + 32, False),
        sgi(BLACK.astype(np.uint16), False, order="<"),
        sgi(BLACK, False) + sgi(IMAGES[0]),
        sgi_fast.encode(BLACK, compression="none"),
        sgi(IMAGES[0]),
    ],
    ids=["noise", "black", "padded", "larger", "spaces", "little", "then more", "ours", "rle"],
)
@pytest.mark.parametrize("missing", [2, 3, 7, 12, 99])
@pytest.mark.parametrize("number", [1, 2])
def test_an_image_that_is_cut_in_mid_stream(following, missing, number):
    whole = sgi(noise(6, 8, 3), False)
    data = (whole * number)[:-missing] + following
    for source in sources_of(data):
        damage = [each for each in sgi_fast.inspect(source).findings if each.severity == "damage"]
        assert [CUT in each.message for each in damage if each.code == "image-lost"][:1] == [True]
    for source in sources_of(data):
        frames = sgi_fast.iter_frames(source)
        assert len(list(itertools.islice(frames, number - 1))) == number - 1
        # The cut may show only in what follows the image, and a pipe has not sent that yet.
        with pytest.raises(sgi_fast.CorruptImageError, match=f"{'image 2: ' * (number - 1)}{CUT}"):
            list(itertools.islice(frames, 2))


@pytest.mark.parametrize("missing", [2, 3, 99, 127])
@pytest.mark.parametrize("rle", [False, True])
@pytest.mark.parametrize("following", ["equal", "other"])
def test_imread_refuses_a_first_image_that_is_cut(tmp_path, following, rle, missing):
    """In RLE, the cut is inside the last packet, so that every row still comes out whole."""
    whole = sgi(np.arange(4 * 127, dtype=np.uint8).reshape(4, 127), rle)
    (path := tmp_path / "x").write_bytes(
        whole[:-missing] + (whole if following == "equal" else sgi(IMAGES[0])) * 2
    )
    sgi_fast.decode(whole)  # A kernel now knows the header.
    data = path.read_bytes()
    with gzip.open(io.BytesIO(gzip.compress(data))) as packed:
        for source in (path, data, io.BytesIO(data), Counting(data), gzip.compress(data), packed):
            with pytest.raises(sgi_fast.CorruptImageError, match=CUT):
                sgi_fast.imread(source)


@pytest.mark.parametrize("is_rle", [False, True])
def test_an_image_that_lacks_one_byte_in_mid_stream(is_rle):
    # What is left of an RLE header then begins like a little-endian one, so the code varies.
    data = sgi(IMAGES[0], False)[:-1] + sgi(IMAGES[0], is_rle)
    assert sgi_fast.inspect(data).findings[0].severity == "damage"
    with pytest.raises(sgi_fast.CorruptImageError):
        list(sgi_fast.iter_frames(data, errors="strict"))


def test_an_rle_image_that_is_cut_inside_its_last_packet():
    whole = sgi(noise(1, 20), replace={0: [128 + 20, *range(1, 21), 0]})
    assert codes(whole[:-9] + whole)[0] == "image-lost"


def test_the_images_after_a_cut_one_and_a_black_one_are_read():
    data = sgi(noise(6, 8, 3), False)[:-99] + sgi(BLACK, False) + sgi(IMAGES[0])
    with pytest.warns(sgi_fast.SgiWarning, match=CUT):
        _, last = sgi_fast.iter_frames(data, errors="tolerant")
    same(last, IMAGES[0])


@pytest.mark.parametrize("rest", [b"", bytes(3), bytes(9999), b"junk" * 999], ids=len)
@pytest.mark.parametrize("held", [sgi(BLACK, False)[:600], sgi(IMAGES[0])], ids=["part", "whole"])
def test_samples_that_spell_a_header_are_no_damage(held, rest):
    image = np.frombuffer(b"before" + held, np.uint8)[None]
    for source in sources_of(data := sgi(image, False) + rest):
        assert_frames(source, [image], errors="strict")
    assert "image-lost" not in codes(data)


@pytest.mark.parametrize(
    "data",
    [sgi(IMAGES[0]), sgi(IMAGES[1]), sgi(IMAGES[0], False) + bytes(600)],
    ids=["terminator", "16-bit terminator", "padding"],
)
def test_a_second_imread_on_a_pipe_names_iter_frames(data):
    out, into = os.pipe()
    with open(out, "rb") as pipe, ThreadPoolExecutor(1) as pool:
        pool.submit(os.write, into, data * 2).add_done_callback(lambda _: os.close(into))
        sgi_fast.imread(pipe)
        with pytest.raises(sgi_fast.UnknownFormatError, match="iter_frames reads all the images"):
            sgi_fast.imread(pipe)
        pipe.read()


def test_the_images_after_a_damaged_one_are_found():
    for last_row in ([3, 9, 0], [127, 9, 127, 9, 0]):
        data = sgi(IMAGES[0], replace={14: last_row}) + sgi(IMAGES[1])
        with pytest.warns(sgi_fast.SgiWarning, match="row 4 of channel 2"):
            _, second = sgi_fast.iter_frames(data, errors="tolerant")
        same(second, IMAGES[1])


def test_the_checksum_is_verified_after_the_last_image():
    wrapped = bytearray(gzip.compress(sgi(IMAGES[0]) * 2))
    wrapped[-6] ^= 1
    with pytest.raises(sgi_fast.CorruptImageError, match="gzip stream is damaged"):
        list(sgi_fast.iter_frames(wrapped))
    assert codes(wrapped)[0] == "wrapper-damaged"


def test_inspect_bounds_its_work_on_later_images():
    found = codes(sgi(IMAGES[0]) + shared_rows(60_000, 60_000) * 2)
    assert found == ["over-limit", "more-images"]


def test_a_file_that_loses_its_next_image_while_it_is_read(tmp_path):
    (path := tmp_path / "film").write_bytes((first := sgi(noise(900, 900), False)) * 2)
    next(frames := sgi_fast.iter_frames(path))
    os.truncate(path, len(first) + 9999)
    with pytest.raises(sgi_fast.CorruptImageError, match="image 2: truncated"):
        next(frames)


@pytest.mark.parametrize("is_rle", [False, True])
def test_large_images_of_changing_sizes_come_whole_through_a_pipe(tmp_path, is_rle):
    """Each is read into the memory of the one before, which may be larger or smaller."""
    images = [noise(height, 1000) for height in (700, 300, 900, 4, 900, 600)]
    (path := tmp_path / "film").write_bytes(b"".join(sgi(each, is_rle) for each in images)[:-99])
    send = "import sys; sys.stdout.buffer.write(open(sys.argv[1], 'rb').read())"
    with subprocess.Popen([sys.executable, "-c", send, path], stdout=subprocess.PIPE) as sender:
        frames = sgi_fast.iter_frames(sender.stdout)
        for image in images[:-1]:
            same(next(frames), image)
        with pytest.raises(sgi_fast.CorruptImageError, match="image 6: truncated"):
            next(frames)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_cut_image_of_a_file_is_refused_before_it_is_yielded(pack):
    whole = sgi(noise(6, 8, 3), False)
    frames = sgi_fast.iter_frames(pack(whole + whole[:-9] + whole))
    next(frames)
    with pytest.raises(sgi_fast.CorruptImageError, match=f"image 2: .*{CUT}"):
        next(frames)
