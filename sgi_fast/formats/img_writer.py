"""Builds SCMI files and the four files of Img RGB, and finds the old files that those replace."""

import io
import os
from collections.abc import Iterable
from functools import partial
from os.path import lexists
from typing import Any

import numpy as np

from ..arrays import UINT8, Array, Bytes
from ..errors import LimitError, SgiError, option
from ..options import WriteSettings
from ..sources.kinds import SLACK
from ..threads import divide
from .img_rgb import LETTERS, LINE_ENDS, VERBATIM, SetName, is_plane_of
from .pixels import stored_planes
from .scmi import FIELDS_SIZE, MOST_COLORS

_MOST_SIDE = 9999
_STRIP_PIXELS = 1 << 15  # numpy's temporary arrays stay small and in the processor's cache


def scmi(name: str, image: Array, palette: Array | None, settings: WriteSettings) -> bytes:
    """The image comes from `pixels_of`. It holds indices into `palette`, or else colours."""
    (height, width, channels), associated = image.shape, settings.associated
    _check_sizes(name, width, height, associated)
    if channels != 1 and (channels != 3 or palette is not None):
        raise SgiError(
            f"{name}: SCMI takes grey or RGB, or one channel of indices with a palette, and the "
            f"image has {channels} channels."
        )
    strips = divide(height, _STRIP_PIXELS // width)
    stored = partial(stored_planes, name, image, settings)
    indices = map(stored, strips)
    if palette is None:
        colors = np.unique(np.concatenate([np.unique(_packed(stored(rows))) for rows in strips]))
        palette = (colors[:, None] >> [16, 8, 0]).astype(UINT8)
        indices = map(colors.searchsorted, map(_packed, indices))
    if (count := len(palette)) > MOST_COLORS:
        raise LimitError(f"{name}: there are {count} colours, and SCMI holds {MOST_COLORS}.")

    # netpbm skips a field's leading blanks and takes four digits, so it reads on into the next.
    misread = width < 1000 <= height or associated[:1].isdigit()
    fields = (b"%-4d%-4d%-4d" if misread else b"%4d%4d%4d") % (width, height, count) + associated
    file = io.BytesIO()
    sections = len(fields), fields, palette.size, palette.tobytes(), width * height
    file.write(b"SCMI   1AT%8d%bCM%8d%bPD%8d" % sections)
    for strip in indices:
        if (most := strip.max()) >= count:
            raise SgiError(f"{name}: index {most} is past the palette of {count} colours.")
        file.write(strip.astype(UINT8).data)
    return file.getvalue()


def _packed(planes: Array) -> Any:
    """The colours of grey or RGB planes as 0xRRGGBB numbers."""
    red, green, blue = planes.astype(np.uint32).take([0, 1, 2], axis=0, mode="wrap")
    return red << 16 | green << 8 | blue


def four_files(name: str, image: Array, settings: WriteSettings) -> dict[str, Bytes]:
    """Each file's contents by its letter. The `.a` file is last, as it completes the image."""
    (height, width, channels), associated = image.shape, settings.associated
    _check_sizes(name, width, height, associated)
    if channels != 3:
        raise SgiError(
            f"{name}: Img RGB takes three channels, and the image has {channels}. For an SGI file "
            f"of this name, such as an alpha mask, give {option('format', 'sgi')}."
        )
    red, green, blue = stored_planes(name, image, settings).reshape(3, -1)
    count = b"    " if associated == associated.rstrip(LINE_ENDS) else VERBATIM
    attributes = b"%4d%4d%b%b" % (width, height, count, associated)
    return {"r": red.data, "g": green.data, "b": blue.data, "a": attributes}


def _check_sizes(name: str, width: int, height: int, associated: bytes) -> None:
    if max(width, height) > _MOST_SIDE:
        raise LimitError(
            f"{name}: the image is {width}x{height}, and a side of an Img image is at most "
            f"{_MOST_SIDE}."
        )
    if FIELDS_SIZE + len(associated) >= SLACK:
        raise LimitError(
            f"{name}: {len(associated):,} bytes of associated data do not fit, since the "
            f"attributes have a limit of {SLACK:,} bytes."
        )


def old_files(set_name: SetName, *, whole: bool) -> set[str]:
    """The files of an Img RGB image that has this name, under any compression suffix.

    Libraries, scripts and grammars also use the suffixes .a, .r, .g and .b, so a name proves
    nothing. The `.a` file must parse, and a plane must have the size that it gives. With `whole`,
    the image must have all three planes.
    """

    def spellings(letter: str) -> Iterable[str]:
        cased = set_name._replace(suffix="").sibling(letter)
        found = [path for path in set_name.spellings(letter) if path.startswith(cased)]
        # Where case is ignored, one file has several of these names. The likeliest comes first.
        return {(path.lower(), os.stat(path).st_ino): path for path in found[::-1]}.values()

    files = set[str]()
    for attributes in spellings("a"):
        is_plane = partial(is_plane_of, set_name, attributes)
        planes = [list(filter(is_plane, spellings(letter))) for letter in "rgb"]
        if all(planes) if whole else any(planes):
            files.update([attributes], *planes)
    return files


def outdated_files(named: str, set_name: SetName) -> list[str]:
    """The old image's files that have another compression suffix than the new files.

    They must be removed, or a later read could pick them instead of the new files. The caller
    named only one of the four files, so this refuses an unrelated file under another of the names.
    """
    old, new = old_files(set_name, whole=True), [*map(set_name.sibling, LETTERS)]
    for path in new:
        if path != named and path not in old and lexists(path):
            raise SgiError(
                f"{named}: {path} is in the way, and is not part of a whole Img RGB image. "
                "Move it, or choose another name."
            )
    # Some file systems ignore case.
    return sorted(path for path in old if path.lower() not in map(str.lower, new))
