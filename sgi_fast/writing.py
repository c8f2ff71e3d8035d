"""The public functions that write one image. They check it, plan its files, and write them."""

import io
import os
import warnings
from dataclasses import replace
from typing import IO, TYPE_CHECKING, Unpack

from . import output
from .arrays import Array
from .errors import Message, Option, SgiError, SgiWarning
from .formats.img import names, replacing, rgb, scmi
from .formats.pixels import pixels_of
from .formats.sgi import writer
from .formats.signatures import FOREIGN_SUFFIXES, UNWRITTEN_WRAPPERS
from .options import FormatName, WriteOptions, WriteSettings, write_settings
from .output import Change as Change
from .output.compressing import wrap as compress
from .output.sinks import Content, as_bytes
from .reading import palette_of
from .streams import compressed
from .streams.naming import name_of, path_of
from .streams.opening import Path

if TYPE_CHECKING:
    from .search.sequences import Pattern

FORMATS_BY_SUFFIX: dict[str, FormatName] = {".p": "scmi", ".scmi": "scmi", ".a": "img-rgb"}
_STORED_BY = {
    **dict.fromkeys(("name", "pixmin", "pixmax", "colormap"), ("sgi",)),
    "palette": ("scmi",),
    "associated": ("scmi", "img-rgb"),
}
_DEFAULTS = WriteSettings()
_MOST_LIKELY_CHANNELS = 8


def imwrite(
    target: Path | IO[bytes] | io.IOBase, image: Array, /, **options: Unpack[WriteOptions]
) -> None:
    """Writes one image to a path or to a binary file object.

    The image is a uint8 or uint16 array of shape (H, W) or (H, W, C), or a Pillow image. To write
    floats from 0 to 1, pass dtype="uint8" or dtype="uint16". For many images, use `imwrite_batch`.

    A path that ends in .p or .scmi gets an SCMI file, one that ends in .a gets the four files of
    Img RGB, and any other gets an SGI file. A further .gz, .Z, .bz2 or .xz compresses the file.

    The writing options are those of `imwrite`.
    A path is replaced atomically: after any error, it still has its old contents.

    >>> sgi_fast.imwrite("wing.rgb", image, compression="best", name="left wing")
    """
    settings = write_settings(options)
    advice = _stack_advice(target, image, settings)
    if not advice and "layout" not in options:
        advice = layout_advice(image, settings)
    if advice:
        warnings.warn(SgiWarning(Message(f"{name_of(target)}: ", advice)), stacklevel=2)
    if isinstance(target, str | os.PathLike):
        output.write(plan_write(path_of(target), image, settings))
    elif hasattr(target, "write") and not isinstance(target, io.TextIOBase):
        content = _content(name_of(target), image, settings)
        output.write_stream(target, as_bytes(content, settings.backend))
    else:
        raise TypeError(f"expected a path or a binary file, not {type(target).__name__}")


def encode(image: Array, /, **options: Unpack[WriteOptions]) -> bytes:
    """Returns the bytes of the file that `imwrite` would write. The format is SGI by default.

    The writing options are those of `imwrite`.

    >>> data = sgi_fast.encode(image, compression="none")
    """
    settings = write_settings(options) if options else _DEFAULTS
    if "layout" not in options and (advice := layout_advice(image, settings)):
        warnings.warn(SgiWarning(Message("<bytes>: ", advice)), stacklevel=2)
    return encoded(image, settings)


def encoded(image: Array, settings: WriteSettings, name: str = "<bytes>") -> bytes:
    return as_bytes(_content(name, image, settings), settings.backend)


def layout_advice(image: object, settings: WriteSettings) -> Message | None:
    """Warns of an array that is far likelier to be (C, H, W) than an image of very few rows."""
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
        " takes the first axis as the channels, and ",
        Option("layout", "hwc"),
        " turns this warning off.",
    )


def _stack_advice(target: object, image: object, settings: WriteSettings) -> str | None:
    """Warns of a stack of grey frames that is written to a numbered pattern as one image."""
    shape: tuple[int, ...] = getattr(image, "shape", ())
    if isinstance(image, list | tuple) and image:
        shape = (len(image), *getattr(image[0], "shape", ()))
    channels = shape[0 if settings.layout == "chw" else 2] if len(shape) == 3 else 1
    if channels <= 4 or not isinstance(target, str | os.PathLike):
        return None
    if not numbered_pattern(path_of(target)):
        return None
    return (
        f"imwrite writes one file of this very name, with {channels:,} channels. "
        "To write one numbered file for each frame, use imwrite_batch."
    )


def numbered_pattern(path: str) -> "Pattern | None":
    """The pattern that a path spells, even if `imwrite` has left a file of that very name."""
    from .search.sequences import output_pattern  # Few writes need it, and it is slow to import.

    return output_pattern(path)


def plan_write(path: str, image: object, settings: WriteSettings) -> Change:
    """Checks the image, and warns if the path's suffix is misleading."""
    change, advice = planned(path, image, settings)
    if advice:
        warnings.warn(SgiWarning(f"{path}: {advice}"), stacklevel=3)
    return change


def planned(path: str, image: object, settings: WriteSettings) -> tuple[Change, str | None]:
    """Like `plan_write`, but returns the warning's text, so that any thread can call it."""
    suffix, compression_suffix = _suffixes(path)
    advice = _suffix_advice(suffix, settings)
    if settings.format is None and suffix in FORMATS_BY_SUFFIX:
        settings = replace(settings, format=FORMATS_BY_SUFFIX[suffix])
    if settings.format == "img-rgb":
        return _plan_four_files(path, image, settings), None
    content = _content(path, image, settings)
    if compression_suffix:
        content = compress(
            as_bytes(content, settings.backend), compression_suffix, settings.backend
        )
    return Change({path: content}, []), advice


def four_file_name(path: str, settings: WriteSettings) -> names.SetName | None:
    """The parts of the path if writing to it gives the four files of an Img RGB image."""
    name = names.parse(path) if path[-2:] in names.ENDINGS else None
    if name and (settings.format or FORMATS_BY_SUFFIX.get(_suffixes(path)[0])) == "img-rgb":
        return name
    return None


def _suffixes(path: str) -> tuple[str, str]:
    """The format's suffix in lower case, and the compression's. Either may be empty."""
    plain, compression_suffix = compressed.split_suffix(path)
    return os.path.splitext(plain)[1].lower(), compression_suffix


def _suffix_advice(suffix: str, settings: WriteSettings) -> str | None:
    if settings.format is None and suffix in FOREIGN_SUFFIXES:
        return (
            "the file is SGI, though its suffix names another format. "
            'format="sgi" turns this warning off, and `sgi-fast convert` writes other formats.'
        )
    if suffix in UNWRITTEN_WRAPPERS:
        return (
            f"the file is written plain, though its name says {suffix}. "
            "Only .gz, .bz2, .xz and .Z files are compressed."
        )
    return None


def _content(name: str, image: object, settings: WriteSettings) -> Content:
    if settings.format == "img-rgb":
        raise SgiError(f"{name}: Img RGB is four files, so it can be written only to a path.")
    pixels = pixels_of(name, image, settings)
    if settings is not _DEFAULTS:
        _refuse_unstorable(name, settings)
    if settings.format == "scmi":
        palette = settings.palette
        palette = palette_of(palette, settings.backend) if isinstance(palette, str) else palette
        return scmi.encode(name, pixels, palette, settings)
    return writer.content(name, pixels, settings)


def _plan_four_files(path: str, image: object, settings: WriteSettings) -> Change:
    set_name = names.parse(path)
    if set_name is None:
        raise SgiError(f"{path}: the name of an Img RGB image ends in .a, .r, .g or .b.")
    pixels = pixels_of(path, image, settings)
    _refuse_unstorable(path, settings)
    files = {
        set_name.sibling(letter): compress(data, set_name.suffix, settings.backend)
        for letter, data in rgb.encode(path, pixels, settings).items()
    }
    return Change(files, replacing.outdated_files(set_name))


def _refuse_unstorable(name: str, settings: WriteSettings) -> None:
    """An option that the format cannot store is an error, so that it is not lost unnoticed."""
    format = settings.format or "sgi"
    for option, value in vars(settings).items():
        formats = _STORED_BY.get(option)
        if not formats or format in formats:
            continue
        default = getattr(_DEFAULTS, option)
        if value is not None and (default is None or value != default):
            problem = f" is for {' and '.join(formats)}; {format} cannot store it."
            raise SgiError(Message(f"{name}: ", Option(option), problem))
