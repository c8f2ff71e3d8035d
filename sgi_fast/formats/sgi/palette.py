"""The fixed palette of DITHERED images, and SGI palette files.

Each row of a palette file is one entry, with four samples: index, red, green and blue.
"""

import numpy as np

from ...arrays import UINT8, Array
from ...errors import CorruptImageError, SgiError


def check_shape(name: str, width: int, height: int, channels: int) -> None:
    if width != 4 or channels != 1:
        raise SgiError(
            f"{name}: not an SGI palette: it is {width}x{height}x{channels} (width, height, "
            "channels), and a palette is 4 wide with one channel: index, red, green, blue."
        )


def check_colors(name: str, entries: Array) -> None:
    if (brightest := int(entries[:, 1:].max())) > 255:
        raise CorruptImageError(f"{name}: the palette has a colour of {brightest}, above 255.")


def _dithered() -> Array:
    # Use unsigned values: 32-bit numpy 1.24 divides int32 wrongly on a processor with AVX-512.
    value = np.arange(256, dtype=np.uint32)
    red, green, blue = value & 7, value >> 3 & 7, value >> 6
    return np.stack([red * 255 // 7, green * 255 // 7, blue * 85], axis=1).astype(UINT8)


DITHERED = _dithered()  # the colour of each 3-3-2 value


def from_entries(entries: Array) -> Array:
    """Builds the palette from a file's rows. An index that the file does not list is black."""
    palette = np.zeros((int(entries[:, 0].max()) + 1, 3), UINT8)
    palette[entries[:, 0]] = entries[:, 1:]
    return palette
