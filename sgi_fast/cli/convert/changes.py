"""Says what an output lacks or alters, for the record. Each entry starts with a keyword."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays import FLOAT16, UINT8, Array, alpha_channel, full_scale
from ...formats.raster import Parsed
from ...formats.scmi import ParsedScmi
from ...formats.sgi import ParsedSgi, decode_name
from ...headers import ImgHeader
from ...options import ReadSettings
from ...reading import each_frame
from .foreign.samples import Picture, fewest_channels
from .outputs import Format

_LABELS = {
    "name": "the name",
    "dimension": "DIMENSION",
    "pixmin": "PIXMIN",
    "pixmax": "PIXMAX",
    "colormap": "COLORMAP",
    "reserved": "the data in the reserved bytes",
    "associated": "the associated data",
    "palette": "the palette",
    "section": "a section of an unknown kind",
}


def header_of(parsed: Parsed, settings: ReadSettings) -> Iterator[tuple[str, object]]:
    """The header fields that say something. A field with its default value cannot be lost."""
    header = parsed.header()
    defaults = {
        "dimension": 2 if header.channels == 1 else 3,
        "pixmax": full_scale(parsed.geometry.dtype),
    }
    if isinstance(header, ImgHeader):
        fields: dict[str, object] = {"associated": header.associated}
        if isinstance(parsed, ParsedScmi):
            fields["palette"] = settings.raw
            fields["section"] = any(note.code == "unknown-section" for note in parsed.notes)
    else:
        assert isinstance(parsed, ParsedSgi)
        stated = parsed.fields()  # `header` hides the name's encoding, and an unknown COLORMAP.
        fields = {
            "name": stated.name.partition(b"\0")[0],
            "dimension": header.dimension,
            "pixmin": header.pixmin,
            "pixmax": header.pixmax,
            "colormap": 0 if _is_expanded(parsed, settings) else header.colormap or stated.colormap,
            "reserved": header.reserved.rstrip(b"\0"),
        }
    for name, value in fields.items():
        if value != defaults[name] if name in defaults else value:
            yield name, value


def _is_expanded(parsed: Parsed, settings: ReadSettings) -> bool:
    """Whether the file's indices or packed values are read as colours."""
    colors = parsed.geometry.colors
    has_palette = colors == "file" or (colors == "caller" and settings.palette is not None)
    return has_palette and not settings.raw


def of_reading(parsed: Parsed, image: Array, settings: ReadSettings) -> Iterator[str]:
    """What the reading options did to this image. An option that had no effect is left out."""
    geometry, is_expanded = parsed.geometry, _is_expanded(parsed, settings)
    rows = range(geometry.height)[settings.rows or slice(None)]
    columns = range(geometry.width)[settings.columns or slice(None)]
    if (len(columns), len(rows)) != (geometry.width, geometry.height):
        whole = f"{geometry.width}x{geometry.height}"
        yield f"crop: {len(columns)}x{len(rows)} of {whole} pixels were kept"
    if len(rows) > 1 and (rows.step < 0) != (settings.origin == "bottom"):
        yield "flip: the rows are in reverse order"
    if len(columns) > 1 and columns.step < 0:
        yield "flip: the columns are in reverse order"
    yield from _of_channels(3 if is_expanded else geometry.channels, settings)
    if geometry.bpc == 2 and not is_expanded and image.dtype in (UINT8, FLOAT16):
        yield f"depth: 16 bits were reduced to {'8' if image.dtype == UINT8 else 'float16'}"
    for option, change in (
        ("levels", "levels: the samples were stretched to the full range"),
        ("alpha", "alpha: an alpha of all zeros was made opaque"),
    ):
        if getattr(settings, option) != "keep":
            kept: dict[str, Any] = {option: "keep"}
            plain = next(each_frame(parsed, replace(settings, **kept))).image
            if plain is None or not np.array_equal(plain, image):
                yield change


def _of_channels(count: int, settings: ReadSettings) -> Iterator[str]:
    every = list(range(count))
    chosen = [every[number] for number in settings.channels] if settings.channels else every
    if chosen != every:
        yield f"channels: {','.join(map(str, chosen))} of {count} were kept, in that order"
    if mode := settings.mode:
        if len(chosen) > 4:
            yield f"channels: the first 4 of {len(chosen)} were kept"
        if len(chosen) >= 3 and mode.startswith("L"):
            yield "colour: RGB was converted to grey"
        if alpha_channel(min(len(chosen), 4)) and not mode.endswith("A"):
            yield "alpha: the alpha channel was dropped"


def of_output(
    picture: Picture, stored: Array | None, written: dict[str, Any], format: Format
) -> Iterator[str]:
    """All the changes, given the output's samples (None if unknown) and its header fields."""
    yield from picture.changes
    if stored is None or (format.goes_through_pillow and not look_alike(picture.samples, stored)):
        how = "reduced the colours" if format.name == "GIF" else "changed the samples"
        yield f"lossy: {format.name} coding {how}"
    if stored is not None:
        yield from of_opaque_alpha(picture.samples, stored)
    for name, value in picture.header:
        if name in _LABELS and (fate := _fate(name, value, written, format)):
            shown = "" if isinstance(value, bytes | bool) else f" {getattr(value, 'name', value)}"
            if name == "name":
                shown = f' "{decode_name(_name_bytes(value))}"'
            yield f"header: {_LABELS[name]}{shown} was {fate}"


def of_opaque_alpha(before: Array, after: Array) -> Iterator[str]:
    if alpha_channel(np.atleast_3d(before).shape[2]) and not alpha_channel(
        np.atleast_3d(after).shape[2]
    ):
        yield "alpha: the alpha channel, which was opaque, was dropped"


def _fate(name: str, old: object, written: dict[str, Any], format: Format) -> str | None:
    """What became of a header field, or None if it was kept."""
    if name == "dimension" and format.name != "sgi":  # It only repeats the sizes.
        return None
    if (new := written.get(name)) is None:
        return "replaced" if name == "dimension" else "left out"
    if name == "name":
        old, new = _name_bytes(old), _name_bytes(new)
        if old != new and decode_name(old) == decode_name(new):
            return "re-encoded"
    return None if name in ("palette", "reserved") or old == new else "replaced"


def _name_bytes(name: object) -> bytes:
    """An SGI header holds bytes. A name that is text is written as UTF-8."""
    stored = name if isinstance(name, bytes) else str(name).encode(errors="replace")
    return stored.partition(b"\0")[0]


def look_alike(one: Array, other: Array) -> bool:
    """Whether the samples differ at most in redundant channels."""
    are_equal = partial(np.array_equal, equal_nan=one.dtype.kind == "f")  # That option is slow.
    return one.dtype.name == other.dtype.name and (
        are_equal(one, other) or are_equal(fewest_channels(one), fewest_channels(other))
    )
