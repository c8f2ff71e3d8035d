"""Draws one cell of a contact sheet: a thumbnail on a checkerboard, above two lines of text."""

from dataclasses import replace

import numpy as np
from PIL import Image, ImageDraw

from ...arrays import UINT8, Array, full_scale
from ...errors import CorruptImageError, SgiError
from ...formats import parse
from ...headers import ImgHeader, SgiHeader
from ...options import ReadSettings
from ...reading import decode, decode_parsed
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


def cell_of(image: Found) -> tuple[Array, str, str]:
    """The cell's pixels, the status "ok", "damaged" or "unreadable", and what is wrong."""
    cell = Image.new("RGB", (WIDTH, HEIGHT), (PAPER,) * 3)
    problem: Exception | None
    try:
        picture, caption, problem = _thumbnail(image)
        cell.paste(picture, ((WIDTH - picture.width) // 2, (WIDTH - picture.height) // 2))
        status = "damaged" if problem else "ok"
    except Exception as error:
        status = "damaged" if isinstance(error, CorruptImageError) else "unreadable"
        caption, problem = status.upper(), error
    draw, top = ImageDraw.Draw(cell), _GAP + _SIDE + 4
    if problem:
        draw.rectangle((_GAP - 4, _GAP - 4, top - 1, top - 1), None, _ALARM, 4)
    label, font = fonts.legible(image.relative[-60:])
    while font.getlength(label) > _SIDE:  # The end of a path says the most.
        label = "..." + label.removeprefix("...")[1:]
    draw.text((_GAP, top), label, _INK, font)
    draw.text((_GAP, top + _LINE), caption, _ALARM if problem else _FAINT, fonts.DEFAULT)
    return np.asarray(cell), status, cause_of(str(image.place), problem) if problem else ""


def _thumbnail(image: Found) -> tuple[Image.Image, str, Warning | None]:
    with opened(image, _SETTINGS) as file:
        first = parse(file, _SETTINGS)
        header, colors = first.header(), first.geometry.colors
        if colors == "caller":
            raise SgiError("a SCREEN image has no colours. convert --palette FILE gives it some.")
        # Two to four samples a side for each of the thumbnail's pixels are enough to smooth it.
        some = slice(None, None, max(1, max(header.width, header.height) // (2 * _SIDE)))
        channels = (0, 1, 2, 3) if header.channels > 4 else None
        settings = replace(_SETTINGS, rows=some, columns=some, channels=channels)
        samples, warning = decode_parsed(first, settings)
    depth = f"{header.channels} x {8 * samples.itemsize} bits" if colors == "samples" else "indexed"
    picture = _on_checkerboard(_visible(samples, header), header.width, header.height)
    return picture, f"{header.width}x{header.height}, {'DAMAGED' if warning else depth}", warning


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
