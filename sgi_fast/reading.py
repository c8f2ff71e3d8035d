"""The public functions that read one file, and the way that every read takes."""

import os
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, Unpack

import numpy as np

from . import kernels
from .arrays import RESULT_DTYPES, UINT8, Array, Buffer, DType, image_shape
from .decoding import faults, stages
from .decoding.plan import Plan, make_plan, may_be_kept, outline
from .decoding.recipes import kept_recipes
from .errors import SgiError, SgiWarning, out_of_memory
from .findings import judge
from .formats import taking
from .formats.detect import Opened, Parsed, open_source, or_its_set, parse
from .formats.img.names import ENDINGS
from .formats.raster import StoredImage
from .formats.sgi import palette
from .formats.sgi.reader import StoredSgi
from .headers import ImgHeader, SgiHeader
from .kernels.jobs import Fetched
from .kernels.reference.files import PythonFile
from .options import ImageOptions, ReadOptions, ReadSettings, with_options
from .options.checks import checked_out
from .streams.members import Member, is_stored
from .streams.naming import name_of, path_of
from .streams.opening import (
    Path,
    Place,
    Readable,
    as_place,
    byte_view,
    is_unopened,
    open_fetched,
    open_object,
)

if TYPE_CHECKING:
    from .kernels.reference import Recipes

Later = TypeVar("Later")
Decoded: TypeAlias = tuple[Array, SgiWarning | None]
KernelSource: TypeAlias = Place | bytes | memoryview  # what a kernel can open without Python


@with_options
def imread(source: Readable, /, **options: Unpack[ReadOptions]) -> Array:
    """Reads an image from a path, a binary file object, or an archive member from `find`.

    By default the result is a new C-contiguous array of the stored samples, with the top row
    first. It is uint8 or uint16, with shape (H, W) for one channel and (H, W, C) for more.
    A file object is read from its position and is never closed. If it can seek, it is left
    after the image.

    out=None          an array to fill and return
    {reading}

    >>> sgi_fast.imread("wing.rgb", mode="RGBA", rows=slice(16)).shape
    (16, 256, 4)
    """
    settings, out = _DEFAULTS, None
    if options:
        source, settings, out = _settings_and_out(source, options)
    image, warning = read_image(source, settings, out)
    if warning:
        warnings.warn(warning, stacklevel=2)
    return image


@with_options
def decode(data: Buffer, /, **options: Unpack[ReadOptions]) -> Array:
    """Reads an image from any bytes-like object, as `imread` does from a file.

    out=None          an array to fill and return
    {reading}

    >>> image = sgi_fast.decode(archive.read("wing.rgb"), dtype="float32")
    """
    if type(data) is not bytes and isinstance(data, str | os.PathLike):
        raise TypeError("decode takes a file's bytes; imread takes its path")
    source: Readable = data if type(data) is bytes else byte_view(data)
    settings, out = _DEFAULTS, None
    if options:
        source, settings, out = _settings_and_out(source, options)
    image, warning = read_image(source, settings, out)
    if warning:
        warnings.warn(warning, stacklevel=2)
    return image


def read_image(source: Readable, settings: ReadSettings, out: Array | None = None) -> Decoded:
    """The kernel reads a file with a known header on its own. Any other takes Python's stages."""
    direct = source if type(source) is str or type(source) is bytes else for_kernel(source)
    in_part = settings.rows is not None
    if direct is None:
        return read_first(open_object(source, settings, in_part), settings, out)
    may_expand = is_plain(direct) and (out is None or is_fillable(out))
    recipes = kept_recipes(settings) if may_expand else None
    found = kernels.load(settings.backend).read(direct, in_part, recipes, out if recipes else None)
    if isinstance(found, np.ndarray):
        return found, None
    return read_first(open_direct(direct, found, settings), settings, out, recipes)


def read_first(
    opened: Opened,
    settings: ReadSettings,
    out: Array | None = None,
    recipes: "Recipes | None" = None,
    *,
    reserve: Callable[[int], None] | None = None,
    postpone: Callable[[taking.Taken, Plan], Later | None] | None = None,
) -> Decoded | Later:
    """Python's stages for the first image of an open source. They teach `recipes` its plan.

    Only a batch passes the last two. `reserve` waits until there is room for so many bytes.
    `postpone` may give something to return in place of the image, for a worker to decode later.
    """
    try:
        first = parse(opened, settings)
        plan = make_plan(first.stored, settings)
        if reserve:
            reserve(plan.size)
        taken = taking.take(first, settings)
        later = postpone(taken, plan) if postpone else None
        learner = None if taken.source.compression else recipes
        result = later or stages.decode_raster(taken.raster, plan, out, learner)
        taking.leave_after(taken)
        return result
    except BaseException as error:
        taking.put_back(opened)
        if isinstance(error, MemoryError):
            raise out_of_memory(opened.name) from None
        raise
    finally:
        opened.close()


def for_kernel(source: object) -> KernelSource | None:
    """None for a file object, which only Python can read."""
    if (place := as_place(source)) is not None or hasattr(source, "read"):
        return place
    return None if is_unopened(source) else byte_view(source)


def is_plain(source: KernelSource) -> bool:
    """Whether its stored bytes alone make the image. A file named x.r may be one of four."""
    if type(source) is str:
        return source[-2:] not in ENDINGS
    return type(source) is not Member or (is_stored(source) and source.name[-2:] not in ENDINGS)


def is_fillable(out: Array, first_axis: int = 0) -> bool:
    """Whether a kernel can fill the array. Python's stages say what is wrong with any other."""
    return out.dtype in RESULT_DTYPES and out.flags.writeable and out.ndim - first_axis in (2, 3)


def open_direct(source: KernelSource, fetched: Fetched, settings: ReadSettings) -> Opened:
    """Goes on with a source that the kernel has handed back."""
    if isinstance(source, (bytes, memoryview)):
        return open_object(source, settings, in_part=False)
    opened = open_fetched(source, fetched, settings, settings.rows is not None)
    return or_its_set(opened, source, settings)


@with_options
def iter_frames(
    source: Readable, /, **options: Unpack[ImageOptions]
) -> Generator[Array, None, None]:
    """Yields each image of a multi-image file, a buffer or a pipe, as soon as it has arrived.

    {reading}

    >>> for frame in sgi_fast.iter_frames(sys.stdin.buffer):
    ...     print(frame.mean())
    """
    if "out" in options:
        raise TypeError("iter_frames takes no out=: each image is a new array")
    return _frames(source, read_settings(options))


def _frames(source: Readable, settings: ReadSettings) -> Generator[Array, None, None]:
    with parsed(source, settings, puts_back=False) as first:
        for _, image, warning in stages.decode_frames(first, settings):
            if warning:
                warnings.warn(warning, stacklevel=2)
            if image is not None:
                yield image


@contextmanager
def parsed(
    source: Readable, settings: ReadSettings, *, header_only: bool = False, puts_back: bool = True
) -> Iterator[Parsed]:
    """Opens and parses a source, for the functions that go their own way after that.

    `puts_back` leaves a file object that can seek where it was.
    """
    try:
        with closing(open_source(source, settings, header_only)) as opened:
            try:
                yield parse(opened, settings, header_only)
            finally:
                if puts_back:
                    taking.put_back(opened)
    except MemoryError:
        raise out_of_memory(name_of(source)) from None


def read_header(source: Readable) -> SgiHeader | ImgHeader:
    """Returns the header of a path, a file object or bytes.

    It decodes no pixels, so it finds no damage in them: use `inspect` for that. A file object that
    can seek is left where it was.
    Raises UnknownFormatError, CorruptImageError or LimitError, which are SgiErrors, and OSError.

    >>> sgi_fast.read_header("wing.rgb").shape
    (256, 256, 3)
    """
    with parsed(source, _DEFAULTS, header_only=True) as first:
        return header_of(first.stored)


def header_of(stored: StoredImage) -> SgiHeader | ImgHeader:
    if isinstance(stored, StoredSgi):
        judge(stored.name, stored.damage, "tolerant")
    return stored.header()


def read_shape(source: Readable, settings: ReadSettings) -> tuple[tuple[int, ...], DType]:
    """The shape and dtype that these settings would give, from the header alone."""
    with parsed(source, settings, header_only=True) as first:
        return outline(first.stored, settings)


def read_palette(source: Readable) -> Array:
    """Returns the colours of an SGI palette file or an SCMI file, as an (N, 3) uint8 array.

    Raises SgiError if the file is damaged or holds no palette, and OSError.

    >>> image = sgi_fast.imread("screen.sgi", palette=sgi_fast.read_palette("screen.map"))
    """
    with parsed(source, _DEFAULTS) as first:
        name, geometry = first.stored.name, first.stored.geometry
        if isinstance(first.stored, StoredSgi):
            palette.check_shape(name, geometry.width, geometry.height, geometry.channels)
            entries, _ = stages.decode(first, read_settings({"raw": True, "errors": "strict"}))
            palette.check_colors(name, entries)
            return palette.from_entries(entries)
        if geometry.colors == "samples":
            raise SgiError(f"{name}: an Img RGB image has no palette.")
        raster = taking.take(first, _DEFAULTS).raster
    judge(name, raster.damage, "strict")
    return np.array(raster.palette)


def memmap(path: Path) -> Array:
    """Returns a read-only view of an uncompressed SGI file, in the shape that `imread` gives.

    Nothing is copied, so 16-bit samples keep the file's byte order. As with any memory mapping,
    the process is killed if it reads a part that has since been cut from the file.
    Raises SgiError for an RLE, Img, compressed or truncated file, and OSError.

    >>> corner = sgi_fast.memmap("scan.rgb")[:64, :64]
    """
    import mmap

    name = path_of(path)
    with closing(file := PythonFile(name)), closing(open_direct(name, file, _DEFAULTS)) as opened:
        first = parse(opened, _DEFAULTS, header_only=True)
        geometry = first.stored.geometry
        if (
            not isinstance(first.stored, StoredSgi)
            or not taking.is_all_there(first)
            or geometry.rle
        ):
            raise SgiError(
                f"{name}: memmap needs a verbatim SGI file, not RLE, Img, compressed or "
                "piped. imread reads those, and with rows= only a part."
            )
        raster = taking.take(first, _DEFAULTS).raster
        cut = faults.past_the_end(raster, range(geometry.height), range(geometry.channels))
        judge(name, cut, "strict")
        mapping = mmap.mmap(file.number, 0, access=mmap.ACCESS_READ)
    width, height, channels = geometry.width, geometry.height, geometry.channels
    dtype = geometry.dtype.newbyteorder(">" if geometry.big_endian else "<")
    planes = np.frombuffer(mapping, dtype, channels * height * width, raster.first_byte)
    image = planes.reshape(channels, height, width).transpose(1, 2, 0)[::-1]
    return image.reshape(image_shape(height, width, channels))


# From the caller's options to settings.


def _settings_and_out(
    source: Readable, options: Mapping[str, object]
) -> tuple[Readable, ReadSettings, Array | None]:
    if "out" not in options:
        return source, read_settings(options), None
    others = {name: value for name, value in options.items() if name != "out"}
    out = None if options["out"] is None else checked_out(options["out"])
    return source if out is None else apart_from(out, source), read_settings(others), out


def apart_from(out: Array, source: Readable) -> Readable:
    """Returns a copy of the source's bytes if filling `out` would overwrite them."""
    if type(source) is bytes or not isinstance(data := for_kernel(source), memoryview):
        return source
    return bytes(data) if np.may_share_memory(out, np.frombuffer(data, UINT8)) else data


def read_settings(options: Mapping[str, object]) -> ReadSettings:
    """Equal options give the same object, under which their plans and recipes are found again."""
    if not options:
        return _DEFAULTS
    values = ReadSettings.checked(options)
    if values.get("backend") is not None:
        kernels.load(values["backend"])
    if isinstance(values.get("palette"), str):
        values["palette"] = read_palette(values["palette"])
    if ("palette" in values or "channels" in values) and not may_be_kept(ReadSettings(**values)):
        return ReadSettings(**values)
    for name in _SLICES:  # A slice cannot be hashed before Python 3.12.
        if part := values.get(name):
            values[name] = part.start, part.stop, part.step
    return _shared_settings(**values)


@lru_cache(maxsize=64)
def _shared_settings(**values: Any) -> ReadSettings:
    slices = {name: slice(*values[name]) for name in _SLICES if values.get(name)}
    return ReadSettings(**values | slices)


_SLICES = ("rows", "columns")
_DEFAULTS = ReadSettings()
