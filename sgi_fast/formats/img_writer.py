"""Builds SCMI files and the four files of Img RGB, and finds the old files that those replace."""

import io
import os
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..arrays import UINT8, Array
from ..errors import LimitError, Message, Option, SgiError
from ..options import WriteSettings
from ..sources.kinds import SLACK
from .img_rgb import LETTERS, LINE_ENDS, VERBATIM, SetName, is_plane_of
from .pixels import stored_strips
from .scmi import FIELDS_SIZE

_MOST_SIDE = 9999
_MOST_COLORS = 256


def scmi(name: str, image: Array, palette: Array | None, settings: WriteSettings) -> bytes:
    """The image comes from `pixels_of`. It holds indices into `palette`, or else colours."""
    (height, width, channels), associated = image.shape, settings.associated
    _check_sizes(name, image, associated, 10**8)  # A section's length has eight columns.
    if channels != 1 and (channels != 3 or palette is not None):
        takes = f"{name}: SCMI takes grey or RGB, or one channel of indices with "
        found = f", and the image has {channels} channels."
        raise SgiError(Message(takes, Option("palette"), found))
    indices: Iterator[Array] = stored_strips(name, image, settings)
    if palette is None:
        each = [np.unique(_packed(strip)) for strip in stored_strips(name, image, settings)]
        colors = np.unique(np.concatenate(each))
        palette = np.stack([colors >> 16, colors >> 8, colors], axis=1).astype(UINT8)
        indices = (np.searchsorted(colors, _packed(strip)) for strip in indices)
    if (count := len(palette)) > _MOST_COLORS:
        raise LimitError(f"{name}: there are {count} colours, and SCMI holds {_MOST_COLORS}.")

    # netpbm skips a field's leading blanks and takes four digits, so it reads on into the next.
    misread = width < 1000 <= height or associated[:1].isdigit()
    fields = (b"%-4d%-4d%-4d" if misread else b"%4d%4d%4d") % (width, height, count) + associated
    file = io.BytesIO()
    file.write(b"SCMI   1AT%8d%bCM%8d" % (len(fields), fields, palette.size))
    file.write(b"%bPD%8d" % (palette.tobytes(), width * height))
    for strip in indices:
        if (most := strip.max()) >= count:
            raise SgiError(f"{name}: index {most} is past the palette of {count} colours.")
        file.write(strip.astype(UINT8).tobytes())
    return file.getvalue()


def _packed(strip: Array) -> Array:
    """The colours of a grey or RGB strip as 0xRRGGBB numbers."""
    red, green, blue = np.broadcast_to(strip, (*strip.shape[:2], 3)).transpose(2, 0, 1)
    packed: Array = red.astype(np.uint32) << 16 | green.astype(np.uint32) << 8 | blue
    return packed


def four_files(name: str, image: Array, settings: WriteSettings) -> dict[str, bytes]:
    """Each file's contents by its letter. The `.a` file is last, as it completes the image."""
    height, width, channels = image.shape
    _check_sizes(name, image, settings.associated, SLACK)
    if channels != 3:
        problem = f"{name}: Img RGB takes three channels, and the image has {channels}. "
        advice = "For an SGI file of this name, such as an alpha mask, give "
        raise SgiError(Message(problem, advice, Option("format", "sgi"), "."))
    planes = [io.BytesIO() for _ in "rgb"]
    for strip in stored_strips(name, image, settings):
        for channel, plane in enumerate(planes):
            plane.write(strip[:, :, channel].data)
    files = dict(zip("rgb", map(io.BytesIO.getvalue, planes), strict=True))
    return files | {"a": attribute_file(width, height, settings.associated)}


def attribute_file(width: int, height: int, associated: bytes) -> bytes:
    count = b"    " if associated == associated.rstrip(LINE_ENDS) else VERBATIM
    return b"%4d%4d%b%b" % (width, height, count, associated)


def _check_sizes(name: str, image: Array, associated: bytes, limit: int) -> None:
    height, width, _ = image.shape
    if max(width, height) > _MOST_SIDE:
        raise LimitError(
            f"{name}: the image is {width}x{height}, and a side of an Img image is at most "
            f"{_MOST_SIDE}."
        )
    if FIELDS_SIZE + len(associated) >= limit:
        raise LimitError(
            f"{name}: {len(associated):,} bytes of associated data do not fit, since the "
            f"attributes have a limit of {limit:,} bytes."
        )


def old_files(set_name: SetName, *, whole: bool) -> set[str]:
    """The files of an Img RGB image that has this name, under any compression suffix.

    Libraries, scripts and grammars also use the suffixes .a, .r, .g and .b, so a name proves
    nothing. The `.a` file must parse, and a plane must have the size that it gives. With `whole`,
    the image must have all three planes.
    """

    def spellings(letter: str) -> list[str]:
        cased = set_name._replace(suffix="").sibling(letter)
        found = set_name.spellings(letter)
        return [path for path in found if path.startswith(cased) and os.path.isfile(path)]

    files: set[str] = set()
    for attributes in spellings("a"):
        is_plane = partial(is_plane_of, set_name, attributes)
        planes = [list(filter(is_plane, spellings(letter))) for letter in "rgb"]
        if all(planes) if whole else any(planes):
            files.update([attributes], *planes)
    return files


def outdated_files(set_name: SetName) -> list[str]:
    """The old image's files that have another compression suffix than the new files.

    They must be removed, or a later read could pick them instead of the new files. The caller
    named only one of the four files, so this refuses an unrelated file under another of the names.
    """
    named, old = "".join(set_name[:3]), old_files(set_name, whole=True)
    new = list(map(set_name.sibling, LETTERS))
    for path in new:
        if path != named and path not in old and os.path.lexists(path):
            raise SgiError(
                f"{named}: {path} is in the way, and is not part of a whole Img RGB image. "
                "Move it, or choose another name."
            )
    # Some file systems ignore case.
    return sorted(path for path in old if path.lower() not in map(str.lower, new))
