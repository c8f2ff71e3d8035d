"""Reads an input of any format as the pictures that it holds, and applies the reading options."""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from ...arrays import Array, full_scale
from ...errors import CorruptImageError, LimitError, SgiError, UnknownFormatError
from ...formats import parse
from ...formats.frames import after_padding, most_pixel_bytes, take
from ...formats.raster import Parsed
from ...formats.scmi import ParsedScmi
from ...formats.sgi import MAGICS, MOST_NAME, end_of_rows, padded_size
from ...formats.signatures import FOREIGN_SUFFIXES
from ...headers import Colormap, ImgHeader
from ...options import ReadSettings
from ...reading import each_frame
from ...sources import open_source
from ...sources.kinds import Source
from ...writing import encode
from . import changes, foreign
from .foreign import joined
from .foreign.samples import Picture
from .foreign.samples import Request as Request
from .foreign.spans import Span
from .outputs import HEADER_FIELDS, check_is_image

# These fields describe another format's file itself, and are handed on whatever will be written.
_REMARKS = ("stamp", "filled", "maxval")


def read(source: Source, request: Request) -> Iterator[Picture]:
    room = most_pixel_bytes(source, request.settings)
    try:
        first = parse(source, request.settings)
    except (UnknownFormatError, CorruptImageError) as refusal:
        # A TGA file can begin with SGI's magic number.
        has_foreign_name = os.path.splitext(source.name)[1].lower() in FOREIGN_SUFFIXES
        if not has_foreign_name and type(refusal) is not UnknownFormatError:
            raise
        for picture in foreign.read(source, request, refusal):
            if (room := room - picture.samples.nbytes) < 0:
                raise LimitError(
                    "its images take too many bytes in all, for a file of its size. "
                    "--max-bytes none lifts the limit."
                ) from None
            yield _adjusted(picture, request)
    else:
        yield from _our_pictures(first, request, room)


def _our_pictures(first: Parsed, request: Request, room: float) -> Iterator[Picture]:
    settings, indexed = request.settings, {}
    plain = ReadSettings(errors=settings.errors, max_bytes=settings.max_bytes)
    # SCMI to SCMI keeps its indices. A damaged file may lack a palette to keep.
    may_keep_indices = _keeps_colors(settings) and settings.errors != "salvage"
    if isinstance(first, ParsedScmi) and request.to == "scmi" and may_keep_indices:
        indexed, settings = {"palette": first.palette}, replace(settings, raw=True)
    is_plain = _keeps_pixels(settings) and not settings.raw and settings.palette is None
    for parsed, image, findings, warning in each_frame(first, settings, room):
        damage = [finding.code for finding in findings if finding.severity == "damage"]
        if warning and damage:
            request.warn(warning, damage)
        if image is not None:
            yield Picture(
                image,
                _fields(parsed, image, settings, request.to) | indexed,
                tuple(changes.of_reading(parsed, image, settings) if request.lists_changes else ()),
                tuple(changes.header_of(parsed, settings)),
                None if is_plain else partial(_decoded, parsed, plain),
                parsed,
            )
        if not damage:
            _look_past(parsed, request, is_junk=image is None)
    if at := getattr(first.source, "junk_start", 0):  # after a compressed stream
        foreign.warn_of_junk(at, request)


def _look_past(parsed: Parsed, request: Request, is_junk: bool) -> None:
    """The library knows no other formats, so it takes what is left of one for junk or padding."""
    raster, span = take(parsed, request.settings, is_last=False), Span(parsed.source)
    end, at = end_of_rows(raster, request.settings), after_padding(raster, request.settings)
    is_usual = at <= padded_size(parsed.geometry, end + 2) and span.read(at, 2) in (b"", *MAGICS)
    if is_junk:
        foreign.report_rest(span, at, request)
    elif not is_usual and min([end, *joined.reaching(span, end + 1, end + joined.HEAD)]) < end:
        request.refuse_or_salvage(joined.CUT_SHORT, "image-lost", "it with the wrong samples")


def _decoded(parsed: Parsed, settings: ReadSettings) -> Any:
    return next(each_frame(parsed, settings)).image


def _keeps_colors(settings: ReadSettings) -> bool:
    return not (settings.mode or settings.channels) and settings.dtype is None


def _keeps_pixels(settings: ReadSettings) -> bool:
    others = settings.rows, settings.columns, settings.origin, settings.levels, settings.alpha
    return _keeps_colors(settings) and others == (None, None, "top", "keep", "keep")


def _fields(parsed: Parsed, image: Array, settings: ReadSettings, to: str) -> dict[str, Any]:
    header = parsed.header()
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
    fitting = {
        name: fields[name] for name in fields if name in HEADER_FIELDS.get(to, ()) + _REMARKS
    }
    if name := fitting.get("name"):
        fitting["name"] = name.encode(errors="replace")[:MOST_NAME].decode(errors="ignore")
    # A range that the samples respect may be netpbm's maxval, which gives their scale.
    pixmax = fitting.pop("pixmax", 0)
    if image.dtype.kind == "u" and 0 < pixmax < full_scale(image.dtype) and image.max() <= pixmax:
        fitting["pixmax"] = pixmax
    return fitting


def _adjusted(picture: Picture, request: Request) -> Picture:
    """Applies the reading options to another format's pixels, by reading them as an SGI image."""
    settings, samples, header = request.settings, picture.samples, (*picture.fields.items(),)
    check_is_image(samples)
    if samples.shape[2:] == (1,):
        samples = samples[:, :, 0]
    fields = _fitting(picture.fields, samples, request.to)
    if _keeps_pixels(settings):
        return Picture(samples, fields, picture.changes, header)
    if samples.dtype.kind != "u" or samples.itemsize > 2:
        raise SgiError(
            "the flags that change the pixels need uint8 or uint16 samples, and these are "
            f"{samples.dtype}. Without those flags, the image converts to TIFF or NPY."
        )
    pixmax = _fitting(picture.fields, samples, "sgi").get("pixmax")
    data = encode(samples, compression="none", layout="hwc", pixmax=pixmax)
    [new] = read(open_source(data, settings), request)
    fields.pop("pixmax", None)
    losses = picture.changes + new.changes
    return Picture(new.samples, new.fields | fields, losses, header, lambda: samples)
