"""The public functions that read one file."""

import math
import os
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple, Unpack

import numpy as np

from . import kernels
from .arrays import RESULT_DTYPES, UINT8, Array, Buffer, DType
from .decoding import cuts_in, expand
from .decoding.plan import MOST_KEPT_CHANNELS, Plan, Recipes, make_plan, recipes_for
from .errors import LIFT_LIMIT, LimitError, SgiError, SgiWarning
from .findings import Finding, judge
from .formats import parse, sgi
from .formats.frames import each_image, next_start, take
from .formats.img_rgb import ENDINGS
from .formats.raster import Parsed, Raster
from .formats.scmi import ParsedScmi
from .headers import ImgHeader, SgiHeader
from .options import (
    READ_CHECKS,
    ImageOptions,
    ReadOptions,
    ReadSettings,
    checked_options,
    fillable,
)
from .sources import Direct, Fetched, Path, Readable, as_direct, byte_view, open_source, path_of
from .sources.kinds import FileRange, InMemory
from .sources.members import STORED, Member

Decoded = tuple[Array, SgiWarning | None]
DEFAULTS = ReadSettings()
_SLICES = ("rows", "columns")


def imread(source: Readable, /, **options: Unpack[ReadOptions]) -> Array:
    """Reads an image from a path, a binary file object, or an archive member from `find`.

    By default the result is a new C-contiguous array of the stored samples, with the top row
    first. It is uint8 or uint16, with shape (H, W) for one channel and (H, W, C) for more.
    A file object is read from its position and is never closed. If it can seek, it is left
    after the image.

    mode=None         converts to "L", "LA", "RGB" or "RGBA"
    dtype=None        converts to uint8, uint16, float32 or float16; floats run from 0 to 1
    layout="hwc"      "chw" gives the shape (C, H, W)
    origin="top"      "bottom" puts the bottom row first
    rows=None         a slice of the result's rows
    columns=None      a slice of the result's columns
    channels=None     the channel numbers to read, in that order
    errors="strict"   "tolerant" accepts bad rows, and "salvage" any damage, with a warning
    max_bytes=2**31   the size of the largest array to return; None lifts the limit
    out=None          an array to fill and return
    raw=False         True gives palette indices and packed values instead of their colours
    palette=None      the colours for a SCREEN image: an (N, 3) array, or a palette file's path
    levels="keep"     "header" stretches PIXMIN to PIXMAX; "auto" only where the file needs it
    alpha="keep"      "auto" makes a picture opaque if its alpha is all zero
    threads=1         how many threads share one image; None is every core
    backend=None      a name from `backends()`

    Raises UnknownFormatError, CorruptImageError or LimitError, which are SgiErrors, and OSError.

    >>> sgi_fast.imread("wing.rgb", mode="RGBA", rows=slice(16)).shape
    (16, 256, 4)
    """
    return _read(source, options)


def decode(data: Buffer, /, **options: Unpack[ReadOptions]) -> Array:
    """Reads an image from any bytes-like object. The options and errors are those of `imread`.

    >>> image = sgi_fast.decode(archive.read("wing.rgb"), dtype="float32")
    """
    if type(data) is not bytes:
        if isinstance(data, str | os.PathLike):
            raise TypeError("decode takes a file's bytes; imread takes its path")
        data = byte_view(data)
    return _read(data, options)


def _read(given: Readable, options: ReadOptions) -> Array:
    if (out := options.pop("out", None)) is not None:
        given = apart_from(fillable(out), given)
    image, warning = read_image(given, read_settings(options) if options else DEFAULTS, out)
    if warning:
        warnings.warn(warning, stacklevel=3)
    return image


def read_image(given: Readable, settings: ReadSettings, out: Array | None = None) -> Decoded:
    """A native kernel reads a plain file on its own if Python has planned its header before."""
    direct, fetched = given if type(given) is bytes else as_direct(given), None
    rows, columns = settings.rows, settings.columns
    # The kernel is given the crop, so settings that differ only in their slices share recipes.
    key = (rows or columns) and tuple(v for v in vars(settings).values() if type(v) is not slice)
    recipes = recipes_for(settings, key)
    if recipes and direct and may_use_recipe(direct) and (out is None or is_fillable(out)):
        # The kernel gives the image, or else as much of the file as it has got.
        fetched = kernels.load(settings.backend).read(direct, False, recipes, out, rows, columns)
        if isinstance(fetched, np.ndarray):
            return fetched, None
    return read_in_stages(given, settings, out, fetched, recipes)


def read_in_stages(
    given: Readable,
    settings: ReadSettings,
    out: Array | None = None,
    fetched: Fetched = None,
    recipes: Recipes | None = None,
    reserve: Callable[[int], None] | None = None,
) -> Decoded:
    """The way of a read, for any file: open, parse, plan, take, expand and judge.

    `fetched` is what a kernel has got of the file, and `recipes` learn the plan. A batch passes
    `reserve`, which waits until there is room for the result.
    """
    with open_source(given, settings, bool(settings.rows), fetched) as source:
        parsed = parse(source, settings)
        plan = make_plan(parsed, settings)
        if reserve:
            reserve(plan.size)
        raster = take(parsed, settings)
        image, findings = expand(raster, plan, out, recipes)
        warning = judge(parsed.name, findings, settings.errors)
        if source.bookmark:
            source.used = next_start(raster, settings)
    return image, warning


def decode_parsed(parsed: Parsed, settings: ReadSettings) -> Decoded:
    """The later stages, for a caller that needs to see the header first."""
    plan = make_plan(parsed, settings)
    image, findings = expand(take(parsed, settings), plan)
    return image, judge(parsed.name, findings, settings.errors)


def may_use_recipe(source: Direct) -> bool:
    """False for a compressed member, and for a name such as x.r, which may be one of four files."""
    if type(source) is str:
        return source[-2:] not in ENDINGS
    return type(source) is not Member or (source.method == STORED and may_use_recipe(source.name))


def is_fillable(out: Array, first_axis: int = 0) -> bool:
    """Whether a kernel can fill the array. The stages say what is wrong with any other."""
    return out.dtype in RESULT_DTYPES and out.flags.writeable and out.ndim - first_axis in (2, 3)


def apart_from(out: Array, given: Readable) -> Readable:
    """Returns a copy of the source's bytes if filling `out` would overwrite them."""
    with suppress(TypeError):  # Reading it will say that it is no source.
        data = as_direct(given)
        if type(data) is memoryview and np.may_share_memory(out, np.frombuffer(data, UINT8)):
            return bytes(data)
    return given


def iter_frames(
    source: Readable, /, **options: Unpack[ImageOptions]
) -> Generator[Array, None, None]:
    """Yields each image of a multi-image file, a buffer or a pipe, as soon as it has arrived.

    The options and errors are those of `imread`, without `out`.

    >>> for frame in sgi_fast.iter_frames(sys.stdin.buffer):
    ...     print(frame.mean())
    """
    return _images(source, read_settings(options))


def _images(given: Readable, settings: ReadSettings) -> Generator[Array, None, None]:
    with open_source(given, settings) as source:
        source.bookmark = None  # The caller may have moved on by the time this ends.
        for frame in each_frame(parse(source, settings), settings):
            if frame.warning:
                warnings.warn(frame.warning, stacklevel=2)
            if frame.image is not None:
                yield frame.image


class Frame(NamedTuple):
    parsed: Parsed
    image: Array | None  # None if the findings are about what follows the latest image
    findings: list[Finding]
    warning: SgiWarning | None


def each_frame(
    parsed: Parsed, settings: ReadSettings, most_bytes: float = math.inf
) -> Iterator[Frame]:
    """Decodes each image in turn. `most_bytes` limits their total."""
    name, recipes, plan = parsed.name, recipes_for(settings), make_plan(parsed, settings)

    def admits(next_one: Parsed) -> Plan:
        """An image is planned before it is taken, so that a limit refuses it early."""
        nonlocal parsed, plan
        if next_one.geometry is not parsed.geometry:  # Equal headers share their geometry.
            plan = make_plan(next_one, settings)
        parsed = next_one
        return plan

    for item in each_image(parsed, settings, admits, most_bytes):
        if isinstance(item, Raster):
            image, found = expand(item, plan, None, recipes)
            yield Frame(parsed, image, found, judge(parsed.name, found, settings.errors))
        elif item.code == "over-limit":
            raise LimitError(f"{name}: {item.message}. {LIFT_LIMIT}")
        else:
            warning = judge(name, [item], settings.errors) if item.severity == "damage" else None
            yield Frame(parsed, None, [item], warning)


def read_header(source: Readable) -> SgiHeader | ImgHeader:
    """Returns the header of a path, a file object or bytes.

    It decodes no pixels, so it finds no damage in them: use `inspect` for that. A file object that
    can seek is left where it was.
    Raises UnknownFormatError, CorruptImageError or LimitError, which are SgiErrors, and OSError.

    >>> sgi_fast.read_header("wing.rgb").shape
    (256, 256, 3)
    """
    with open_source(source, DEFAULTS, in_part=True) as opened:
        return header_of(parse(opened, DEFAULTS, header_only=True))


def header_of(parsed: Parsed) -> SgiHeader | ImgHeader:
    judge(parsed.name, getattr(parsed, "damage", ()), None)
    return parsed.header()


def read_shape(given: Readable, settings: ReadSettings) -> tuple[tuple[int, ...], DType]:
    """The shape and dtype that these settings would give, from the header alone."""
    with open_source(given, settings, in_part=True) as source:
        plan = make_plan(parse(source, settings, header_only=True), settings)
    return plan.shape, plan.dtype


def read_palette(source: Readable) -> Array:
    """Returns the colours of an SGI palette file or an SCMI file, as an (N, 3) uint8 array.

    Raises SgiError if the file is damaged or holds no palette, and OSError.

    >>> image = sgi_fast.imread("screen.sgi", palette=sgi_fast.read_palette("screen.map"))
    """
    return palette_of(source, None)


def palette_of(given: Readable, backend: str | None) -> Array:
    settings = ReadSettings(raw=True, errors=None, backend=backend)
    with open_source(given, settings) as source:
        parsed = parse(source, settings)
        if isinstance(parsed, sgi.ParsedSgi):
            sgi.check_palette_shape(parsed.name, *parsed.geometry[:3])
        elif parsed.geometry.colors == "samples":
            raise SgiError(f"{parsed.name}: an Img RGB image has no palette.")
        entries, _ = decode_parsed(parsed, settings)
    if isinstance(parsed, ParsedScmi):
        return np.array(parsed.palette)
    return sgi.palette_from(parsed.name, entries)


def memmap(path: Path) -> Array:
    """Returns a read-only view of an uncompressed SGI file, in the shape that `imread` gives.

    Nothing is copied, so 16-bit samples keep the file's byte order. As with any memory mapping,
    the process is killed if it reads a part that has since been cut from the file.
    Raises SgiError for an RLE, DITHERED, Img, compressed or damaged file, and OSError.

    >>> corner = sgi_fast.memmap("scan.rgb")[:64, :64]
    """
    with open_source(name := path_of(path), DEFAULTS, in_part=True) as source:
        parsed = parse(source, DEFAULTS, header_only=True)
        geometry, is_plain = parsed.geometry, type(parsed.source) in (FileRange, InMemory)
        if not is_plain or geometry.rle or geometry.colors == "file":
            raise SgiError(
                f"{name}: memmap needs a verbatim SGI file, not RLE, DITHERED, Img, compressed "
                "or piped. imread reads those, and with rows= only a part."
            )
        width, height, channels = geometry[:3]
        judge(name, cuts_in(take(parsed, DEFAULTS)), None)
    dtype = geometry.dtype.newbyteorder(">" if geometry.big_endian else "<")
    planes = np.asarray(np.memmap(name, dtype, "r", sgi.SIZE, (channels, height, width)))
    return planes[0, ::-1] if channels == 1 else planes.transpose(1, 2, 0)[::-1]


def read_settings(options: Mapping[str, object]) -> ReadSettings:
    """Equal options give the same object, under which their plans and recipes are found again."""
    if "out" in options:
        raise TypeError("out= is only for imread, decode and imread_batch")
    values = checked_options(options, READ_CHECKS)
    kernels.load(backend := values.get("backend"))  # This checks the name.
    if isinstance(palette := values.get("palette"), str):
        values["palette"] = palette_of(palette, backend)
    if palette is not None or len(values.get("channels") or ()) > MOST_KEPT_CHANNELS:
        return ReadSettings(**values, is_kept=False)
    for name in _SLICES:  # A slice cannot be hashed before Python 3.12.
        if part := values.get(name):
            values[name] = part.start, part.stop, part.step
    return _shared_settings(**values) if values else DEFAULTS


@lru_cache(maxsize=64)
def _shared_settings(**values: Any) -> ReadSettings:
    slices: dict[str, Any] = {name: slice(*values[name]) for name in _SLICES if values.get(name)}
    return ReadSettings(**values | slices)
