"""Finds a font for a label. Pillow's own font draws boxes for most letters beyond ASCII."""

import subprocess
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any

from PIL import ImageFont

from ...errors import printable
from ..terminal import escaped

_SIZE = 11
DEFAULT = ImageFont.load_default(_SIZE)
# For machines without fontconfig. Pillow looks for these in the system's font folders.
_COMMON = (
    "DejaVuSans.ttf",
    "NotoSansCJK-Regular.ttc",
    "segoeui.ttf",
    "msyh.ttc",
    "malgun.ttf",
    "Arial Unicode.ttf",
)
_NO_CHARACTER = "\U0010ffff"  # Every font draws its "missing letter" box for this.


def legible(text: str) -> tuple[str, Any]:
    """Chooses the font that lacks the fewest letters, and escapes those letters in the text."""
    text = printable(unicodedata.normalize("NFC", text))  # macOS stores accents separately.
    if text.isascii():
        return text, DEFAULT
    choices = []
    for font in filter(None, _fonts(text)):
        box = _drawn(font, _NO_CHARACTER)
        choices.append(("".join(escaped(x) if _drawn(font, x) == box else x for x in text), font))
        if choices[-1][0] == text:
            break
    return min(choices, key=lambda choice: len(choice[0]))


def _drawn(font: Any, letter: str) -> bytes:
    return bytes(font.getmask(letter))


def _fonts(text: str) -> Iterator[Any]:
    yield DEFAULT
    yield from map(_font, _COMMON)
    wanted = ":charset=" + " ".join(f"{ord(x):x}" for x in text if not x.isascii())
    with suppress(OSError, subprocess.CalledProcessError):
        yield _font(subprocess.check_output(["fc-match", "-f", "%{file}", wanted]))


@cache
def _font(name: str | bytes) -> Any:
    with suppress(OSError):
        return ImageFont.truetype(name, _SIZE)
    return None
