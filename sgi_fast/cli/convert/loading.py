"""Reads an input of any format as the pictures that it holds, and applies the reading options."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from ...arrays import Array, full_scale
from ...decoding import stages
from ...errors import CorruptImageError, SgiError, SgiWarning, UnknownFormatError
from ...findings import damage_codes
from ...formats.detect import Opened, Parsed, parse
from ...formats.img.scmi import StoredScmi
from ...formats.raster import StoredImage
from ...formats.sgi.header import MOST_NAME
from ...formats.signatures import FOREIGN_SUFFIXES
from ...headers import Colormap, ImgHeader
from ...options import Layout, ReadSettings, WriteSettings
from ...streams.data import InMemory
from ...streams.inputs import Cursor, Input
from ...writing import encode, layout_advice
from . import changes, foreign, leftovers
from .foreign.samples import Picture
from .outputs import HEADER_FIELDS, check_is_image


class Request(NamedTuple):
    settings: ReadSettings
    layout: Layout | None  # of NPY files
    to: str  # The format that will be written decides which header fields are carried over.
    lists_changes: bool = False
    is_file: Callable[[], bool] = lambda: True
    has_room_for_one: bool = False
    warn: Callable[[Warning, Iterable[str]], None] = lambda warning, codes: None


def read(source: Opened, request: Request) -> Iterator[Picture]:
    try:
        first = parse(source, request.settings)
    except (UnknownFormatError, CorruptImageError) as refusal:
        # A TGA file can begin with SGI's magic number.
        has_foreign_name = os.path.splitext(source.name)[1].lower() in FOREIGN_SUFFIXES
        if not isinstance(refusal, UnknownFormatError) and not has_foreign_name:
            raise
        if not isinstance(source, Input):
            raise
        try:
            yield from _foreign_pictures(source, request)
        except foreign.NotAnImage:
            raise refusal from None
    else:
        yield from _our_pictures(first, request)


def _our_pictures(first: Parsed, request: Request) -> Iterator[Picture]:
    # SCMI to SCMI keeps its indices. A damaged file may lack a palette to keep.
    stored, settings, palette = first.stored, request.settings, None
    may_keep_indices = _keeps_colors(settings) and settings.errors != "salvage"
    if isinstance(stored, StoredScmi) and request.to == "scmi" and may_keep_indices:
        palette = stored.palette
    if palette is not None:
        settings = replace(settings, raw=True)
    frames = stages.decode_frames(
        first, settings, leftovers.has_picture_inside, lambda at: _report_junk(at, request)
    )
    for frame in frames:
        if frame.warning:
            codes = damage_codes(frame.warning)
            request.warn(frame.warning, codes or ["image-lost"] * (frame.image is None))
        if frame.image is not None:
            parsed = Parsed(frame.stored, first.source)
            picture = _picture(parsed, frame.image, settings, request)
            if palette is not None:
                picture.fields["palette"] = palette
            yield picture
            # This looks past the image, so on a live pipe it must not come before the yield.
            _report_junk(leftovers.after_scmi(parsed), request)
    _report_junk(leftovers.after_compressed(first), request)


def _report_junk(at: int | None, request: Request) -> None:
    if at is not None:
        request.warn(SgiWarning(foreign.junk_warning(at)), ["trailing-bytes"])


def _picture(parsed: Parsed, image: Array, settings: ReadSettings, request: Request) -> Picture:
    fields = _fields(parsed.stored, image, settings, request.to)
    if not request.lists_changes:
        return Picture(image, fields)
    losses = tuple(changes.of_reading(parsed, image, settings))
    return Picture(image, fields, losses, tuple(changes.header_of(parsed.stored, settings)))


def _foreign_pictures(source: Input, request: Request) -> Iterator[Picture]:
    settings = request.settings
    theirs = foreign.ForeignRequest(
        settings.max_bytes,
        request.layout,
        request.is_file,
        request.has_room_for_one,
        salvages=settings.errors == "salvage",
        warn=lambda message, code: request.warn(SgiWarning(message), [code]),
    )
    for picture in foreign.read(source, theirs):
        if not request.layout and (advice := layout_advice(picture.samples, WriteSettings())):
            request.warn(SgiWarning(advice), [])
        yield _adjusted(picture, request)._replace(header=tuple(picture.fields.items()))


def _keeps_colors(settings: ReadSettings) -> bool:
    return not (settings.mode or settings.channels) and settings.dtype is None


def _fields(stored: StoredImage, image: Array, settings: ReadSettings, to: str) -> dict[str, Any]:
    header = stored.header()
    if isinstance(header, ImgHeader):
        return _fitting({"associated": header.associated}, image, to)
    fields: dict[str, Any] = {"name": header.name}
    is_stored = image.ndim == 2 and header.channels == 1 and _keeps_colors(settings)
    if is_stored and (header.colormap != Colormap.COLORMAP or image.shape[1] == 4):
        fields["colormap"] = header.colormap
    if settings.levels == "keep" and image.dtype == header.dtype:
        fields["pixmax"] = header.pixmax
    return _fitting(fields, image, to)


def _fitting(fields: dict[str, Any], image: Array, to: str) -> dict[str, Any]:
    """The fields that the format can store, and that are still true of the image."""
    fitting = {name: value for name, value in fields.items() if name in HEADER_FIELDS.get(to, ())}
    if "name" in fitting:
        fitting["name"] = (
            fields["name"].encode(errors="replace")[:MOST_NAME].decode(errors="ignore")
        )
    # A range that the samples respect may be netpbm's maxval, which gives their scale.
    pixmax = fitting.pop("pixmax", 0)
    is_narrow = image.dtype.kind == "u" and image.size and 0 < pixmax < full_scale(image.dtype)
    if is_narrow and image.max() <= pixmax:
        fitting["pixmax"] = pixmax
    return fitting


def _adjusted(picture: Picture, request: Request) -> Picture:
    """Applies the reading options to another format's pixels, by reading them as an SGI image."""
    settings, samples = request.settings, picture.samples
    fields = _fitting(picture.fields, samples, request.to)
    others = settings.rows, settings.columns, settings.origin, settings.levels, settings.alpha
    if _keeps_colors(settings) and others == (None, None, "top", "keep", "keep"):
        return picture._replace(fields=fields)
    check_is_image(samples)
    if samples.dtype.kind != "u" or samples.itemsize > 2:
        raise SgiError(
            "the flags that change the pixels need uint8 or uint16 samples, and these are "
            f"{samples.dtype}. Without those flags, the image converts to TIFF or NPY."
        )
    sgi_fields = _fitting(picture.fields, samples, "sgi")
    data = encode(samples, compression="none", layout="hwc", **sgi_fields)
    parsed = parse(Cursor(InMemory("<bytes>", data)), settings)
    adjusted = _picture(parsed, stages.decode(parsed, settings)[0], settings, request)
    fields.pop("pixmax", None)
    return Picture(adjusted.samples, fields | adjusted.fields, picture.changes + adjusted.changes)
