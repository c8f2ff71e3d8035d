"""What the fuzzer demands of any input, and the inputs that it starts from."""

import bz2
import gzip
import io
import lzma
import math
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import unix_compress
from children import forget_plans, without_recipes
from handmade import CASES, Trickle, noise, picture, scmi, sgi

import sgi_fast
from sgi_fast import SgiError, backends, encode, imread, inspect, read_header, read_palette
from sgi_fast.kernels.jobs import TINY_FILE

MAX_BYTES = 1 << 14  # keeps the pure-Python kernels quick
# An input's first two bytes choose among these. The rest is the file.
CHOICES = [
    {"also": ["streams", "report", "encoding", "attributes"]},
    {"errors": ["tolerant", "salvage", "strict", "salvage"]},
    {"dtype": [None, "float16", "uint8", "float32"]},
    {"mode": [None, None, "RGBA", "L"]},
    {"rows": [None, None, slice(1, None), slice(None, None, -2)]},
    {"layout": ["hwc", "chw"]},
    {"levels": ["keep", "auto", "header"]},
    {"alpha": ["keep", "auto"]},
    {"palette": [None, noise(9, 3)]},
    {"channels": [None, None, None, [-1, 0]]},
]


def gzipped(data):
    return gzip.compress(data, mtime=0)  # With the time in them, no two runs would be alike.


def seeds():
    files = [path.read_bytes() for path in sorted(CASES.iterdir()) if path.stat().st_size < 4096]
    for dtype in (np.uint8, np.uint16):
        for channels, width in (1, 300), (2, 33), (3, 70), (4, 130), (5, 17):
            image = picture(4, width, channels, dtype)
            files += [sgi(image) + bytes(900), sgi(image[:2], False), sgi(image, end=(), order="<")]
    for data in (sgi(picture(3, 40)), scmi(noise(4, 40), noise(200, 3), b"data")):
        files += [gzipped(data), *(module.compress(data) for module in (bz2, lzma, unix_compress))]
    film = sgi(picture(2, 9)) + sgi(picture(2, 5), False) + bytes(3) + sgi(picture(1, 9), end=())
    cut = sgi(picture(2, 9), False)[:-20] + sgi(np.zeros((3, 7), np.uint8), False)
    files += [film, gzipped(film), cut, gzipped(cut), cut + film, film[:540] + cut]
    files += [b"   3   2\r\n", "   3   2    data".encode("utf-16")]
    return [bytes([4 + also, 0]) + data for data in files for also in range(4)]


def outcome(source, **options):
    """An array or an SgiError. Anything else escapes, and is a finding."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            image = imread(source, max_bytes=MAX_BYTES, **options)
        except SgiError as error:
            return None, (type(error), str(error))
    assert [warning.category for warning in caught] in ([], [sgi_fast.SgiWarning])
    return image, (image.shape, image.dtype, image.tobytes(), [str(w.message) for w in caught])


def check(data):
    choice, data = int.from_bytes(data[:2], "little"), data[2:]
    options = {}
    for entry in CHOICES:
        [(name, values)] = entry.items()
        choice, index = divmod(choice, len(values))
        options[name] = values[index]

    also = options.pop("also")  # one further check an input: all at once would be slow

    forget_plans()  # An input must fail in the same way when it is tried alone.
    with without_recipes():
        image, result = outcome(data, **options, backend="python")
    for backend in backends()[:-1]:
        check_native_read(data, result, **options, backend=backend)
    if also == "streams":
        for stream in (io.BytesIO(data), Trickle(data)):
            streamed, again = outcome(stream, **options)
            assert (streamed is None) == (image is None)
            assert image is None or again[:3] == result[:3]
        check_as_file(data, **options)
    elif also == "report":
        check_header_and_report(data)
    elif also == "attributes":
        check_as_attribute_file(data[:40])
    elif image is not None and image.size and image.dtype.kind == "u":
        check_encoding(image, options["layout"], ("rle", "best", "none")[len(data) % 3])


def check_native_read(data, expected, **options):
    """Bytes go the native way once their header is known, even from a file with other rows."""
    with without_recipes():
        assert outcome(data, **options)[1] == expected
    if sound := with_sound_rows(data):
        for _ in range(2):
            outcome(sound, **options)
    for _ in range(2 + bool(options["rows"])):  # A crop gets its recipe at its second use.
        assert outcome(data, **options)[1] == expected


def with_sound_rows(data):
    """A file with the same header and no damage, if the header is that of a small SGI image."""
    with suppress(SgiError):
        header = read_header(data)
        shape = header.height, header.width, header.channels
        if data.startswith(b"\x01\xda") and math.prod(shape) <= 2000:
            image = np.zeros(shape, f"u{header.bpc}")
            return data[:512] + sgi(image, header.compression == "rle")[512:]
    return None


def check_as_file(data, **options):
    """Padding makes the file too large for a crop to read whole, so it is read in windows."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "x.rgb")).write_bytes(data.ljust(TINY_FILE + 1, b"\0"))
        options["rows"] = options["rows"] or slice(None)
        with without_recipes():
            stages = outcome(path, **options)[1]
        for _ in range(3):
            assert outcome(path, **options)[1] == stages


def check_header_and_report(data):
    image, _ = outcome(data)
    try:
        header = read_header(data)
    except SgiError:
        assert image is None
        return
    if image is not None:
        assert (header.shape, header.dtype) == (image.shape, image.dtype)
    if np.prod(header.shape) * header.dtype.itemsize <= MAX_BYTES:
        with suppress(sgi_fast.LimitError):  # a wrapper may hold more than the image
            check_damage(data)
        with suppress(SgiError):
            assert read_palette(data).shape[1] == 3


def check_damage(data):
    """`inspect` finds damage exactly when a strict read fails: of every image, or of a lone one."""
    findings = inspect(data).findings
    damaged = any(finding.severity == "damage" for finding in findings)
    first, result = outcome(data, errors="strict")
    if result[0] is sgi_fast.LimitError:
        return
    # `imread` does not look past the first image, so it cannot know that a second was lost.
    if any(finding.code in ("more-images", "image-lost") for finding in findings):
        assert damaged or first is not None
    else:
        assert damaged == (first is None)
    assert damaged == frames_are_refused(data)


def frames_are_refused(data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            list(sgi_fast.iter_frames(data, errors="strict", max_bytes=MAX_BYTES))
        except sgi_fast.LimitError:
            raise
        except SgiError:
            return True
    return False


def check_encoding(image, layout, compression):
    [data] = {encode(image, layout=layout, compression=compression, backend=b) for b in backends()}
    assert np.array_equal(imread(data, layout=layout, errors="strict"), image)


def check_as_attribute_file(data):
    with tempfile.TemporaryDirectory() as folder:
        for letter in "argb":
            Path(folder, f"x.{letter}").write_bytes(data if letter in "ar" else bytes(6))
        image, _ = outcome(Path(folder, "x.a"), errors="salvage")
        assert image is None or image.shape == read_header(Path(folder, "x.a")).shape
