"""Finds a font for a label. Pillow's own font draws boxes for most letters beyond ASCII."""

import shutil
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
    letters = frozenset(letter for letter in text if not letter.isascii())
    best, missing = DEFAULT, _lacking(DEFAULT, letters)
    for font in _system_fonts(letters) if missing else ():
        if len(lacking := _lacking(font, frozenset(text) - {" "})) < len(missing):
            best, missing = font, lacking
        if not missing:
            break
    return "".join(escaped(letter) if letter in missing else letter for letter in text), best


def _lacking(font: Any, letters: frozenset[str]) -> set[str]:
    box = _drawn(font, _NO_CHARACTER)
    return {letter for letter in letters if _drawn(font, letter) == box}


def _drawn(font: Any, letter: str) -> tuple[tuple[int, int], bytes]:
    mask = font.getmask(letter)
    return mask.size, bytes(mask)


def _system_fonts(letters: frozenset[str]) -> Iterator[Any]:
    yield from filter(None, map(_font, _COMMON))
    if shutil.which("fc-match"):
        wanted = ":charset=" + " ".join(f"{ord(letter):x}" for letter in letters)
        found = subprocess.run(["fc-match", "-f", "%{file}", wanted], capture_output=True)
        yield from filter(None, [_font(found.stdout.decode(errors="replace"))])


@cache
def _font(name: str) -> Any:
    with suppress(OSError):
        return ImageFont.truetype(name, _SIZE)
    return None
