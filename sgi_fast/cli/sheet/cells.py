"""Draws one cell of a contact sheet: a thumbnail on a checkerboard, above two lines of text."""

from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from ...arrays import UINT8, Array, full_scale
from ...decoding import stages
from ...errors import CorruptImageError
from ...formats.detect import parse
from ...headers import ImgHeader, SgiHeader
from ...options import ReadSettings
from ...reading import decode
from ...search.entries import Found
from ...writing import encode
from ..inputs import opened
from ..terminal import cause_of
from . import fonts

_SIDE, _GAP, _LINE = 160, 8, 15
WIDTH, HEIGHT = _SIDE + 2 * _GAP, _SIDE + 2 * _GAP + 2 * _LINE
PAPER = 238  # The paper is not white, so that a white picture has edges.
_INK, _FAINT, _ALARM = "#111111", "#666666", "#d01010"
_SETTINGS = ReadSettings(errors="salvage")
_NO_PALETTE = "a SCREEN image has no colours of its own. convert --palette FILE gives it some."


class Thumbnail(NamedTuple):
    picture: Image.Image | None
    caption: str
    status: str = "ok"  # or "damaged" or "unreadable"
    problem: str = ""


def thumbnail_of(source: Found) -> Thumbnail:
    name = str(source.place)
    try:
        with closing(opened(source, _SETTINGS)) as file:
            first = parse(file, _SETTINGS)
            header, colors = first.stored.header(), first.stored.geometry.colors
            size = f"{header.width}x{header.height}"
            if colors == "caller":
                return Thumbnail(None, f"NO PALETTE, {size}", "unreadable", _NO_PALETTE)
            # Two to four samples a side for each of the thumbnail's pixels are enough to smooth it.
            some = slice(None, None, max(1, max(header.width, header.height) // (2 * _SIDE)))
            channels = (0, 1, 2, 3) if header.channels > 4 else None
            settings = replace(_SETTINGS, rows=some, columns=some, channels=channels)
            samples, warning = stages.decode(first, settings)
        picture = _on_checkerboard(_visible(samples, header), header.width, header.height)
    except Exception as error:
        status = "damaged" if isinstance(error, CorruptImageError) else "unreadable"
        return Thumbnail(None, "UNREADABLE", status, cause_of(name, error))
    if warning:
        return Thumbnail(picture, f"DAMAGED, {size}", "damaged", cause_of(name, warning))
    depth = f"{header.channels} x {8 * samples.itemsize} bits" if colors == "samples" else "indexed"
    return Thumbnail(picture, f"{size}, {depth}")


def _visible(samples: Array, header: SgiHeader | ImgHeader) -> Array:
    """The automatic rules decode the whole of an image, so they get a small image of their own."""
    low, high = 0, full_scale(samples.dtype)
    if isinstance(header, SgiHeader) and 0 <= header.pixmin < header.pixmax <= high:
        low, high = header.pixmin, header.pixmax
    small = encode(samples, layout="hwc", compression="none", pixmin=low, pixmax=high)
    return decode(small, mode="RGBA", dtype=UINT8, levels="auto", alpha="auto")


def _on_checkerboard(pixels: Array, *size: int) -> Image.Image:
    scale = _SIDE / max(size)
    width, height = (max(1, round(side * scale)) for side in size)
    smoothing = Image.Resampling.BOX if scale < 1 else Image.Resampling.NEAREST
    picture = Image.fromarray(pixels).resize((width, height), smoothing)
    y, x = np.indices((height, width), np.uint32)
    board = Image.fromarray(np.where((y // 8 + x // 8) % 2, 160, 215).astype(UINT8)).convert("RGB")
    board.paste(picture, mask=picture)
    return board


def draw_cell(path: str, thumbnail: Thumbnail) -> Array:
    """Only one thread at a time may call this, because it uses FreeType."""
    cell = Image.new("RGB", (WIDTH, HEIGHT), (PAPER,) * 3)
    if picture := thumbnail.picture:
        cell.paste(picture, ((WIDTH - picture.width) // 2, (WIDTH - picture.height) // 2))
    draw = ImageDraw.Draw(cell)
    if thumbnail.problem:
        draw.rectangle((_GAP - 4, _GAP - 4, _GAP + _SIDE + 3, _GAP + _SIDE + 3), None, _ALARM, 4)
    label, font = fonts.legible(path[-60:])
    while font.getlength(label) > _SIDE:  # The end of a path says the most.
        label = "..." + label.removeprefix("...")[1:]
    top, ink = _GAP + _SIDE + 4, _ALARM if thumbnail.problem else _FAINT
    draw.text((_GAP, top), label, _INK, font)
    draw.text((_GAP, top + _LINE), thumbnail.caption, ink, fonts.DEFAULT)
    return np.asarray(cell)
