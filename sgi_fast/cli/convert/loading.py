"""A source of any format, as the pictures that it holds, with the reading options applied."""

import os
from collections.abc import Callable, Iterator
from typing import Any

from ...arrays import Array, full_scale
from ...decoding import stages
from ...errors import CorruptImageError, SgiWarning, UnknownFormatError
from ...formats.detect import Opened, parse
from ...formats.img.scmi import StoredScmi
from ...formats.raster import StoredImage
from ...formats.sgi.header import MOST_NAME
from ...formats.signatures import FOREIGN_SUFFIXES
from ...headers import Colormap, ImgHeader
from ...options import Layout, ReadSettings, WriteSettings
from ...streams.data import InMemory
from ...streams.inputs import Cursor, Input
from ...writing import encode, layout_advice
from . import foreign
from .foreign.samples import Picture


def read(
    source: Opened,
    settings: ReadSettings,
    layout: Layout | None,
    to: str,
    warn: Callable[[Warning], None],
) -> Iterator[Picture]:
    """`to` is the format that they will be written in, which decides what is carried over."""
    try:
        first = parse(source, settings)
    except (UnknownFormatError, CorruptImageError) as refusal:
        # A TGA file can begin with SGI's magic number.
        has_foreign_name = os.path.splitext(source.name)[1].lower() in FOREIGN_SUFFIXES
        if not isinstance(refusal, UnknownFormatError) and not has_foreign_name:
            raise
        if not isinstance(source, Input):
            raise
        try:
            for picture in foreign.read(source, settings.max_bytes, layout):
                if not layout and (advice := layout_advice(picture.samples, WriteSettings())):
                    warn(SgiWarning(advice))
                yield _adjusted(picture, settings, to)
        except foreign.NotAnImage:
            raise refusal from None
        return

    # SCMI to SCMI keeps its indices. A damaged file may lack a palette to keep.
    stored = first.stored
    palette = stored.palette if isinstance(stored, StoredScmi) and to == "scmi" else None
    if palette is not None and _keeps_colors(settings) and settings.errors != "salvage":
        settings = settings.replace(raw=True)
    else:
        palette = None
    for frame in stages.decode_frames(first, settings):
        if frame.warning:
            warn(frame.warning)
        if frame.image is not None:
            fields = _fields(frame.stored, frame.image, settings, to)
            yield Picture(frame.image, fields if palette is None else fields | {"palette": palette})


def _keeps_colors(settings: ReadSettings) -> bool:
    return not (settings.mode or settings.channels) and settings.dtype is None


def _fields(stored: StoredImage, image: Array, settings: ReadSettings, to: str) -> dict[str, Any]:
    header = stored.header()
    if isinstance(header, ImgHeader):
        return {"associated": header.associated} if to in ("scmi", "img-rgb") else {}
    fields: dict[str, Any] = {"name": header.name}
    is_stored = image.ndim == 2 and header.channels == 1 and _keeps_colors(settings)
    if is_stored and (header.colormap != Colormap.COLORMAP or image.shape[1] == 4):
        fields["colormap"] = header.colormap
    if settings.levels == "keep" and image.dtype == header.dtype:
        fields["pixmax"] = header.pixmax
    return _fitting(fields, image, to)


def _fitting(fields: dict[str, Any], image: Array, to: str) -> dict[str, Any]:
    """The SGI fields that still hold for the image, if the format has a place for them."""
    if to not in ("sgi", "png", "tiff"):
        return {}
    fitting = dict(fields)
    if "name" in fields:
        fitting["name"] = (
            fields["name"].encode(errors="replace")[:MOST_NAME].decode(errors="ignore")
        )
    # A range that the samples respect may be netpbm's maxval, which gives their scale.
    pixmax = fitting.pop("pixmax", 0)
    is_narrow = image.dtype.kind == "u" and image.size and 0 < pixmax < full_scale(image.dtype)
    if is_narrow and image.max() <= pixmax:
        fitting["pixmax"] = pixmax
    return fitting


def _adjusted(picture: Picture, settings: ReadSettings, to: str) -> Picture:
    """Applies the reading options to another format's pixels, by reading them as ours."""
    changes = settings.rows, settings.columns, settings.origin, settings.levels, settings.alpha
    if _keeps_colors(settings) and changes == (None, None, "top", "keep", "keep"):
        return Picture(picture.samples, _fitting(picture.fields, picture.samples, to))
    fields = _fitting(picture.fields, picture.samples, "sgi")
    as_sgi = InMemory(
        "<bytes>", encode(picture.samples, compression="none", layout="hwc", **fields)
    )
    first = parse(Cursor(as_sgi), settings)
    image, _ = stages.decode(first, settings)
    return Picture(image, _fields(first.stored, image, settings, to))
