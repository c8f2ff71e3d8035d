"""The public ways to write one image: check it, choose its files, fill them, and rename them."""

import io
import os
import warnings
from collections.abc import Mapping
from typing import IO, NamedTuple, Unpack

from .arrays import Array
from .errors import SgiError, SgiWarning
from .formats.img import names, replacing, rgb, scmi
from .formats.pixels import pixels_of
from .formats.sgi import writer
from .formats.signatures import FOREIGN_SUFFIXES, UNWRITTEN_WRAPPERS
from .messages import Message, Option
from .options import FormatName, WriteOptions, WriteSettings, with_options, write_settings
from .output import targets
from .output.sinks import Content, as_bytes
from .output.wrapping import wrap
from .reading import read_palette
from .streams import wrappers
from .streams.naming import name_of, path_of
from .streams.opening import Path

FORMATS_BY_SUFFIX: dict[str, FormatName] = {".p": "scmi", ".scmi": "scmi", ".a": "img-rgb"}
_DEFAULTS = WriteSettings()
_MOST_LIKELY_CHANNELS = 8


class Change(NamedTuple):
    """What a write to a path will do. Nothing has been touched yet."""

    files: Mapping[str, Content]
    outdated: list[str]


@with_options
def imwrite(
    target: Path | IO[bytes] | io.IOBase, image: Array, /, **options: Unpack[WriteOptions]
) -> None:
    """Writes a uint8 or uint16 image to a path, atomically, or to a binary file object.

    A path that ends in .p or .scmi is SCMI, one in .a is Img RGB, and any other is SGI.
    A further .gz, .Z, .bz2 or .xz wraps the file.

    {writing}
    After that or an OSError, a path still has its old contents.

    >>> sgi_fast.imwrite("wing.rgb", image, compression="best", name="left wing")
    """
    settings = write_settings(options)
    if "layout" not in options and (advice := layout_advice(image, settings)):
        warnings.warn(SgiWarning(Message(f"{name_of(target)}: ", advice)), stacklevel=2)
    if isinstance(target, str | os.PathLike):
        targets.write_files(*plan_write(path_of(target), image, settings))
    elif hasattr(target, "write") and not isinstance(target, io.TextIOBase):
        content = _content(name_of(target), image, settings)
        targets.write_stream(target, as_bytes(content, settings.backend))
    else:
        raise TypeError(f"expected a path or a binary file, not {type(target).__name__}")


@with_options
def encode(image: Array, /, **options: Unpack[WriteOptions]) -> bytes:
    """The bytes that `imwrite` would write.

    {writing}

    >>> data = sgi_fast.encode(image, compression="none")
    """
    settings = write_settings(options) if options else _DEFAULTS
    if "layout" not in options and (advice := layout_advice(image, settings)):
        warnings.warn(SgiWarning(Message("<bytes>: ", advice)), stacklevel=2)
    return encoded(image, settings)


def encoded(image: Array, settings: WriteSettings) -> bytes:
    return as_bytes(_content("<bytes>", image, settings), settings.backend)


def layout_advice(image: object, settings: WriteSettings) -> Message | None:
    """For an array that is far likelier to be planes than an image of very few rows."""
    shape: tuple[int, ...] = getattr(image, "shape", ())
    if len(shape) != 3 or shape[2] <= _MOST_LIKELY_CHANNELS:
        return None
    rows, columns, channels = shape
    if rows not in (1, 3, 4) or columns <= 4 or settings.format not in (None, "sgi"):
        return None
    taken = f"{columns}x{rows} with {channels:,} channels"
    return Message(
        f"an array of shape {tuple(shape)} is written as {taken}. ",
        Option("layout", "chw"),
        " takes planes, and ",
        Option("layout", "hwc"),
        " says that this is meant.",
    )


def plan_write(path: str, image: object, settings: WriteSettings) -> Change:
    unwrapped, wrapper = wrappers.split_suffix(path)
    suffix = os.path.splitext(unwrapped)[1].lower()
    is_misnamed = settings.format is None and suffix in FOREIGN_SUFFIXES
    if settings.format is None and suffix in FORMATS_BY_SUFFIX:
        settings = settings.replace(format=FORMATS_BY_SUFFIX[suffix])
    if settings.format == "img-rgb":
        return _plan_four_files(path, image, settings)
    content = _content(path, image, settings)
    if is_misnamed:
        message = (
            f"{path}: the file is SGI, though its suffix names another format. "
            'format="sgi" says that this is meant; `sgi-fast convert` writes other formats.'
        )
        warnings.warn(SgiWarning(message), stacklevel=3)
    if suffix in UNWRITTEN_WRAPPERS:
        problem = f"the file is written plain, though its name says {suffix}"
        message = f"{path}: {problem}. The wrappers that are written are .gz, .bz2, .xz and .Z."
        warnings.warn(SgiWarning(message), stacklevel=3)
    if wrapper:
        content = wrap(as_bytes(content, settings.backend), wrapper, settings.backend)
    return Change({path: content}, [])


def _content(name: str, image: object, settings: WriteSettings) -> Content:
    if settings.format == "img-rgb":
        raise SgiError(f"{name}: Img RGB is four files, so it can go only to a path.")
    pixels = pixels_of(name, image, settings)
    if settings is not _DEFAULTS:
        _refuse_unstorable(name, settings)
    if settings.format == "scmi":
        palette = settings.palette
        palette = read_palette(palette) if isinstance(palette, str) else palette
        return scmi.encode(name, pixels, palette, settings)
    return writer.content(name, pixels, settings)


def _plan_four_files(path: str, image: object, settings: WriteSettings) -> Change:
    set_name = names.parse(path)
    if set_name is None:
        raise SgiError(f"{path}: the name of an Img RGB image ends in .a, .r, .g or .b.")
    pixels = pixels_of(path, image, settings)
    _refuse_unstorable(path, settings)
    files = {
        set_name.sibling(letter): wrap(data, set_name.suffix, settings.backend)
        for letter, data in rgb.encode(path, pixels, settings).items()
    }
    return Change(files, replacing.outdated_files(set_name))


def _refuse_unstorable(name: str, settings: WriteSettings) -> None:
    """What a format has no place for is an error, so that it is not lost unnoticed."""
    format = settings.format or "sgi"
    for option, given, formats in (
        ("name", settings.name, ["sgi"]),
        ("pixmin", settings.pixmin, ["sgi"]),
        ("pixmax", settings.pixmax is not None, ["sgi"]),
        ("colormap", settings.colormap, ["sgi"]),
        ("palette", settings.palette is not None, ["scmi"]),
        ("associated", settings.associated, ["scmi", "img-rgb"]),
    ):
        if given and format not in formats:
            problem = f" is for {' and '.join(formats)}; {format} cannot store it."
            raise SgiError(Message(f"{name}: ", Option(option), problem))
