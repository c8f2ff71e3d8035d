"""Reads an input of any format as the pictures that it holds, and applies the reading options."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from ...arrays import Array, full_scale
from ...decoding import stages
from ...errors import CorruptImageError, LimitError, SgiError, UnknownFormatError
from ...findings import damage_codes
from ...formats.detect import Opened, Parsed, open_source, parse
from ...formats.img.scmi import StoredScmi
from ...formats.raster import StoredImage
from ...formats.sgi import extent
from ...formats.sgi.header import MOST_NAME
from ...formats.signatures import FOREIGN_SUFFIXES
from ...headers import Colormap, ImgHeader
from ...options import DEFAULT_MAX_BYTES, ReadSettings
from ...streams.inputs import Input
from ...streams.members import Member
from ...streams.opening import PathOrMember
from ...streams.sequential import Reader
from ...writing import encode
from . import changes, foreign
from .foreign import joined
from .foreign.samples import Picture
from .foreign.samples import Request as Request
from .foreign.spans import Span
from .outputs import HEADER_FIELDS, check_is_image

_PIXELS_PER_FILE_BYTE = 4096
_LEAST_IMAGE = 1 << 16  # Even a tiny image takes as long as this many bytes of pixels.
# These fields describe another format's file itself, and are handed on whatever will be written.
_REMARKS = ("stamp", "filled", "maxval")


def size_on_disk(place: PathOrMember) -> int | None:
    """None for a pipe."""
    if isinstance(place, Member):
        return place.extent.size
    return os.path.getsize(place) if place != "-" and os.path.isfile(place) else None


def read(source: Opened, request: Request) -> Iterator[Picture]:
    max_bytes, total = request.settings.max_bytes, 0
    for picture in _pictures(source, request):
        if max_bytes and request.size:
            most = max(DEFAULT_MAX_BYTES, max_bytes) + _PIXELS_PER_FILE_BYTE * request.size
            if total > most:
                raise LimitError(
                    f"its images take over {most:,} bytes in all, which is too much for a file "
                    f"of {request.size:,} bytes. --max-bytes none lifts the limit."
                )
        origin = picture.origin
        total += max(origin.geometry.nbytes, _LEAST_IMAGE) if origin else picture.samples.nbytes
        yield picture


def _pictures(source: Opened, request: Request) -> Iterator[Picture]:
    try:
        first = parse(source, request.settings)
    except (UnknownFormatError, CorruptImageError) as refusal:
        # A TGA file can begin with SGI's magic number.
        has_foreign_name = os.path.splitext(source.name)[1].lower() in FOREIGN_SUFFIXES
        if isinstance(source, Input) and (has_foreign_name or type(refusal) is UnknownFormatError):
            with suppress(foreign.NotAnImage):
                yield from (_adjusted(each, request) for each in foreign.read(source, request))
                return
        raise
    yield from _our_pictures(first, request)


def _our_pictures(first: Parsed, request: Request) -> Iterator[Picture]:
    stored, source, settings, indexed = first.stored, first.source, request.settings, {}
    # SCMI to SCMI keeps its indices. A damaged file may lack a palette to keep.
    may_keep_indices = _keeps_colors(settings) and settings.errors != "salvage"
    if isinstance(stored, StoredScmi) and request.to == "scmi" and may_keep_indices:
        indexed, settings = {"palette": stored.palette}, replace(settings, raw=True)
    junk: list[int] = []
    for frame in stages.decode_frames(first, settings, _has_picture_inside, junk.append):
        if frame.warning:
            codes = damage_codes(frame.warning)
            request.warn(frame.warning, codes or ["image-lost"] * (frame.image is None))
        if frame.image is not None:
            picture = _picture(Parsed(frame.stored, source), frame.image, settings, request)
            yield picture._replace(fields=picture.fields | indexed)
    if isinstance(source, Input):
        if isinstance(stored, StoredScmi) and source.holds(stored.end + 1):
            junk.append(joined.next_start(Span(source), stored.end))
        for at in junk:
            foreign.report_rest(Span(source), at, request)
    if isinstance(source, Reader) and source.supply.junk_start:
        foreign.warn_of_junk(source.supply.junk_start, request)


def _has_picture_inside(source: Input, end: int) -> bool:
    """Whether a picture of any format begins inside an SGI image that ends at `end`."""
    return extent.has_image_inside(source, end) or any(
        at < end for at in joined.reaching(Span(source), end + 1, end + joined.HEAD)
    )


def _picture(parsed: Parsed, image: Array, settings: ReadSettings, request: Request) -> Picture:
    plain = ReadSettings(errors=settings.errors, max_bytes=settings.max_bytes)
    is_plain = _keeps_pixels(settings) and not settings.raw and settings.palette is None
    return Picture(
        image,
        _fields(parsed.stored, image, settings, request.to),
        tuple(changes.of_reading(parsed, image, settings) if request.lists_changes else ()),
        tuple(changes.header_of(parsed.stored, settings)),
        None if is_plain else partial(_decoded, parsed, plain),
        parsed.stored,
    )


def _decoded(parsed: Parsed, settings: ReadSettings) -> Array:
    image = next(stages.decode_frames(parsed, settings)).image
    assert image is not None
    return image


def _keeps_colors(settings: ReadSettings) -> bool:
    return not (settings.mode or settings.channels) and settings.dtype is None


def _keeps_pixels(settings: ReadSettings) -> bool:
    others = settings.rows, settings.columns, settings.origin, settings.levels, settings.alpha
    return _keeps_colors(settings) and others == (None, None, "top", "keep", "keep")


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
    [new] = _pictures(open_source(data, settings), request)
    fields.pop("pixmax", None)
    losses = picture.changes + new.changes
    return Picture(new.samples, new.fields | fields, losses, header, lambda: samples)
