"""Draws one cell of a contact sheet: a thumbnail on a checkerboard, above two lines of text."""

from contextlib import closing
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from ...arrays import UINT8, Array
from ...decoding import stages
from ...formats.detect import parse
from ...reading import read_settings
from ...search.entries import Found
from ...system.locks import Lock
from ..inputs import opened
from ..terminal import cause_of, complain
from . import fonts

_SIDE, _GAP, _LINE = 160, 8, 15
WIDTH, HEIGHT = _SIDE + 2 * _GAP, _SIDE + 2 * _GAP + 2 * _LINE
PAPER = 238  # The paper is not white, so that a white picture has edges.
_INK, _FAINT, _ALARM = "#111111", "#666666", "#d01010"
_FONT_LOCK = Lock()  # Only one thread at a time may use FreeType.
_SETTINGS = read_settings(
    {"mode": "RGBA", "dtype": UINT8, "levels": "auto", "alpha": "auto", "errors": "salvage"}
)


def draw_cell(source: Found) -> tuple[Array, bool]:
    """The cell's RGB pixels, and whether the image is damaged."""
    cell = Image.new("RGB", (WIDTH, HEIGHT), (PAPER,) * 3)
    try:
        pixels, caption, damage = _read(source)
        thumbnail = _thumbnail(pixels)
        cell.paste(thumbnail, ((WIDTH - thumbnail.width) // 2, (WIDTH - thumbnail.height) // 2))
    except Exception as error:
        caption, damage = "UNREADABLE", cause_of(str(source.place), error)
    draw = ImageDraw.Draw(cell)
    if damage:
        complain(f"{source.place}: {damage}")
        draw.rectangle((_GAP - 4, _GAP - 4, _GAP + _SIDE + 3, _GAP + _SIDE + 3), None, _ALARM, 4)
    with _FONT_LOCK:
        label, font = fonts.legible(source.relative[-60:])
        top, ink = _GAP + _SIDE + 4, _ALARM if damage else _FAINT
        draw.text((_GAP, top), _fitted(label, font), _INK, font)
        draw.text((_GAP, top + _LINE), caption, ink, fonts.DEFAULT)
    return np.asarray(cell), bool(damage)


def _read(source: Found) -> tuple[Array, str, str | None]:
    with closing(opened(source, _SETTINGS)) as file:
        first = parse(file, _SETTINGS)
        pixels, warning = stages.decode(first, _SETTINGS)
    geometry = first.stored.geometry
    size = f"{geometry.width}x{geometry.height}"
    if warning and geometry.colors != "caller":
        return pixels, f"DAMAGED, {size}", cause_of(str(source.place), warning)
    if geometry.colors != "samples":
        return pixels, f"{size}, indexed", None
    return pixels, f"{size}, {geometry.channels} x {8 * geometry.bpc} bits", None


def _thumbnail(pixels: Array) -> Image.Image:
    picture = Image.fromarray(pixels)
    scale = _SIDE / max(picture.size)
    width, height = (max(1, round(side * scale)) for side in picture.size)
    smoothing = Image.Resampling.BOX if scale < 1 else Image.Resampling.NEAREST
    picture = picture.resize((width, height), smoothing)
    y, x = np.indices((height, width), np.uint32)
    board = Image.fromarray(np.where((y // 8 + x // 8) % 2, 160, 215).astype(UINT8)).convert("RGB")
    board.paste(picture, mask=picture)
    return board


def _fitted(label: str, font: Any) -> str:
    """Shortens a path from the front, because its end says the most."""
    shown = label
    while font.getlength(shown) > _SIDE:
        label = label[1:]
        shown = "..." + label
    return shown
