"""Says what an output lacks or alters, for the record. Each entry starts with a keyword."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import FLOAT16, UINT8, Array, alpha_channel, full_scale, with_channel_axis
from ...decoding import stages
from ...formats.detect import Parsed
from ...formats.img.scmi import StoredScmi
from ...formats.raster import StoredImage
from ...formats.sgi.header import decode_name
from ...formats.sgi.reader import StoredSgi
from ...headers import ImgHeader
from ...options import ReadSettings
from .foreign.samples import Picture, fewest_channels
from .outputs import Encoder

OPAQUE_ALPHA = "alpha: the alpha channel, which was opaque, was dropped"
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


def header_of(stored: StoredImage, settings: ReadSettings) -> Iterator[tuple[str, object]]:
    """The header fields that say something. A field with its default value cannot be lost."""
    header = stored.header()
    defaults = {
        "dimension": 2 if header.channels == 1 else 3,
        "pixmax": full_scale(stored.geometry.dtype),
    }
    if isinstance(header, ImgHeader):
        fields: dict[str, object] = {"associated": header.associated}
        if isinstance(stored, StoredScmi):
            fields["palette"] = settings.raw
            fields["section"] = any(note.code == "unknown-section" for note in stored.notes)
    else:
        assert isinstance(stored, StoredSgi)
        stated = stored.fields()  # `header` hides the name's encoding, and an unknown COLORMAP.
        fields = {
            "name": stated.name.partition(b"\0")[0],
            "dimension": header.dimension,
            "pixmin": header.pixmin,
            "pixmax": header.pixmax,
            "colormap": 0 if _is_expanded(stored, settings) else header.colormap or stated.colormap,
            "reserved": header.reserved.rstrip(b"\0"),
        }
    for name, value in fields.items():
        if value != defaults[name] if name in defaults else value:
            yield name, value


def _is_expanded(stored: StoredImage, settings: ReadSettings) -> bool:
    """Whether the file's indices or packed values are read as colours."""
    colors = stored.geometry.colors
    has_palette = colors == "file" or (colors == "caller" and settings.palette is not None)
    return has_palette and not settings.raw


def of_reading(parsed: Parsed, image: Array, settings: ReadSettings) -> Iterator[str]:
    """What the reading options did to this image. An option that had no effect is left out."""
    geometry, is_expanded = parsed.stored.geometry, _is_expanded(parsed.stored, settings)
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
            plain = next(
                stages.decode_frames(parsed, replace(settings, **dict[str, Any]({option: "keep"})))
            ).image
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


def outline(picture: Picture) -> Picture:
    """All that `of_kept` needs of a picture whose samples are known to be equal: one pixel."""
    return picture._replace(samples=picture.samples[:1, :1].copy())


def of_kept(sources: list[Picture], kept: list[Picture], encoder: Encoder) -> Iterator[str]:
    """The changes in an existing output. Other flags may have made it, so its own header counts."""
    for source, old in zip(sources, kept, strict=True):
        fields = dict(old.header) | ({"palette": True} if encoder.format.name == "scmi" else {})
        yield from of_output(source, old.samples, fields, encoder)


def of_output(
    picture: Picture, stored: Array | None, written: dict[str, object], encoder: Encoder
) -> Iterator[str]:
    """All the changes, given the output's samples (None if unknown) and its header fields."""
    yield from picture.changes
    if stored is None or (encoder.format.goes_through_pillow and _differ(picture.samples, stored)):
        how = "reduced the colours" if encoder.format.name == "GIF" else "changed the samples"
        yield f"lossy: {encoder.format.name} coding {how}"
    before = with_channel_axis(picture.samples).shape[2]
    after = before if stored is None else with_channel_axis(stored).shape[2]
    if alpha_channel(before) and not alpha_channel(after):
        yield OPAQUE_ALPHA
    for name, value in picture.header:
        if fate := _fate(name, value, written, encoder):
            yield f"header: {_LABELS[name]}{_shown(name, value)} was {fate}"


def _fate(name: str, value: object, written: dict[str, object], encoder: Encoder) -> str | None:
    """What became of a header field, or None if it was kept."""
    if name == "dimension":  # It only repeats the sizes, so another format loses nothing.
        return "replaced" if encoder.format.name == "sgi" and written.get(name) != value else None
    if name not in written:
        return "left out"
    if name == "name":
        old, new = _name_bytes(value), _name_bytes(written[name])
        if decode_name(old) == decode_name(new):
            return None if old == new else "re-encoded"
    return None if name == "palette" or written[name] == value else "replaced"


def _name_bytes(name: object) -> bytes:
    """An SGI header holds bytes. A name that is text is written as UTF-8."""
    return name if isinstance(name, bytes) else str(name).encode(errors="replace")


def _differ(one: Array, other: Array) -> bool:
    return not np.array_equal(fewest_channels(one), fewest_channels(other))


def _shown(name: str, value: object) -> str:
    if name == "name":
        return f' "{decode_name(_name_bytes(value))}"'
    return "" if isinstance(value, bytes | bool) else f" {getattr(value, 'name', value)}"
