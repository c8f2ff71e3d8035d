"""The public ways to write one image."""

import io
import os
from typing import IO, Unpack

import numpy as np

from .arrays import Array, with_channel_axis
from .errors import SgiError
from .formats.img import names, rgb, scmi
from .formats.sgi import writer
from .options import WriteOptions, WriteSettings, checked
from .reading import read_palette
from .streams import targets, wrappers
from .streams.opening import Path, name_of

FORMATS_BY_SUFFIX = {".p": "scmi", ".scmi": "scmi", ".a": "img-rgb"}
_DEFAULTS = WriteSettings()


def imwrite(
    target: Path | IO[bytes] | io.IOBase, image: Array, /, **options: Unpack[WriteOptions]
) -> None:
    """Writes a uint8 or uint16 image to a path, atomically, or to a binary file object.

    A path's suffix chooses the format and a wrapper; anything else is RLE SGI.
    `WriteOptions` lists the options.
    """
    settings = checked(WriteSettings(), options)
    if not isinstance(target, str | os.PathLike):
        if not hasattr(target, "write") or isinstance(target, io.TextIOBase):
            raise TypeError(f"expected a path or a binary file, not {type(target).__name__}")
        targets.write_stream(target, _encode(name_of(target), image, settings))
        return

    path = os.fsdecode(target)
    unwrapped, wrapper_suffix = wrappers.split_suffix(path)
    suffix = os.path.splitext(unwrapped)[1].lower()
    settings.format = settings.format or FORMATS_BY_SUFFIX.get(suffix)
    if settings.format == "img-rgb":
        _write_four_files(path, image, settings)
    else:
        targets.write_files({path: wrappers.wrap(_encode(path, image, settings), wrapper_suffix)})


def encode(image: Array, /, **options: Unpack[WriteOptions]) -> bytes:
    """The bytes that `imwrite` would write."""
    return _encode("<bytes>", image, checked(WriteSettings(), options) if options else _DEFAULTS)


def _encode(name: str, image: Array, settings: WriteSettings) -> bytes:
    if settings.format == "img-rgb":
        raise SgiError(f"{name}: Img RGB is four files, so it needs imwrite and a path.")
    pixels = _pixels(name, image, settings)
    if settings.format == "scmi":
        palette = settings.palette
        palette = read_palette(palette) if isinstance(palette, str) else palette
        return scmi.encode(name, pixels, palette, settings.associated)
    return writer.encode(name, pixels, settings)


def _write_four_files(path: str, image: Array, settings: WriteSettings) -> None:
    member = names.parse(path)
    if member is None:
        raise SgiError(f"{path}: the name of an Img RGB image ends in .a, .r, .g or .b.")
    contents = rgb.encode(path, _pixels(path, image, settings), settings.associated)
    files = {
        member.sibling(letter): wrappers.wrap(data, member.suffix)
        for letter, data in contents.items()
    }
    # An old x.r left beside a new x.r.Z would be read in its place.
    outdated = []
    for letter in contents:
        own = member.sibling(letter)
        others = (
            member._replace(suffix=suffix).sibling(letter)
            for suffix in ("", ".Z", ".gz", ".bz2", ".xz")
        )
        outdated += [
            other for other in others if other.lower() != own.lower() and os.path.isfile(other)
        ]
    targets.write_files(files, outdated)


def _pixels(name: str, image: Array, settings: WriteSettings) -> Array:
    """The image as (height, width, channels), top row first, if the format can take it."""
    image = np.asarray(image)
    is_img = settings.format in ("scmi", "img-rgb")
    if image.dtype.kind != "u" or image.itemsize > (1 if is_img else 2):
        raise SgiError(
            f"{name}: the image's dtype is {image.dtype}, and {'Img' if is_img else 'SGI'} holds "
            f"{'uint8' if is_img else 'uint8 or uint16'}. Convert it first: nothing is cast here."
        )
    if image.ndim not in (2, 3) or not image.size:
        raise SgiError(
            f"{name}: the image's shape is {image.shape}, and needs two or three axes, none empty."
        )
    if settings is not _DEFAULTS:
        _refuse_unstorable(name, settings)
    if settings.layout == "chw" and image.ndim == 3:
        image = image.transpose(1, 2, 0)
    return with_channel_axis(image if settings.origin == "top" else image[::-1])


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
            raise SgiError(
                f"{name}: {option}= is for {' and '.join(formats)}; {format} cannot store it."
            )
