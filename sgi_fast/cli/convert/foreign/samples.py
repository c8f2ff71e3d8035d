"""What the readers of other formats share: a request, a result, and steps to plain samples."""

import base64
import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ....arrays import UINT8, UINT16, Array, alpha_channel, full_scale
from ....errors import LimitError, SgiError, SgiWarning
from ....formats.raster import Parsed
from ....options import Layout, ReadSettings
from ...terminal import require

# These header fields travel in the metadata of PNG and TIFF files, under these keys.
KEYS = {
    "name": "sgi:name",
    "pixmax": "sgi:pixmax",
    "associated": "img:associated",
    "stamp": "sgi-fast:stamp",
    "filled": "sgi-fast:filled",
}
CMYK = "colour: CMYK was converted to RGB"
PREMULTIPLIED = "alpha: premultiplied colours were divided by their alpha"
PREVIEWS = "previews: the smaller versions of the picture were left out"


class Request(NamedTuple):
    settings: ReadSettings
    layout: Layout | None  # of NPY files
    to: str  # The format that will be written decides which header fields are carried over.
    lists_changes: bool = False
    size: int | None = None  # of the input on disk, or None for a pipe
    has_room_for_one: bool = False  # The output can hold only one picture.
    warn: Callable[[Warning, Iterable[str]], None] = lambda warning, codes: None

    def refuse_or_salvage(self, problem: str, code: str, salvaged: str) -> None:
        problem = problem.rstrip(" .")
        if self.settings.errors != "salvage":
            raise SgiError(f"{problem}. --errors salvage converts {salvaged}.")
        self.warn(SgiWarning(f"{problem}. The output has {salvaged}."), [code])


class Picture(NamedTuple):
    samples: Array  # top row first, with straight alpha, over the full range of their dtype
    fields: dict[str, Any]  # the writing options that carry its header over
    changes: tuple[str, ...] = ()  # what reading lost or altered, worded for the record
    header: tuple[tuple[str, object], ...] = ()  # the source's own header fields, by name
    # Gives the samples without the reading flags, if those could differ from `samples`. It works
    # only until the next picture is asked for.
    stored: Callable[[], Array] | None = None
    origin: Parsed | None = None  # if it is an SGI or Img image

    def colors(self) -> Array:
        """The samples, or their colours if they are indices into a palette that goes with them."""
        if (palette := self.fields.get("palette")) is None:
            return self.samples
        colors: Array = palette.take(self.samples, axis=0, mode="clip")
        return colors


@cache
def adapter(name: str) -> Any:
    """Each of these modules needs a library that may not be installed."""
    require("PIL", "imagecodecs", *["tifffile"] * (name == "tiff"))
    return import_module(f".{name}", __package__)


def fewest_channels(samples: Array) -> Array:
    """Drops an opaque alpha, and turns equal red, green and blue into grey. Neither loses data."""
    pixels = np.atleast_3d(samples)
    alpha = alpha_channel(pixels.shape[2])
    if alpha and pixels.dtype.kind == "u" and pixels[:, :, alpha].min() == full_scale(pixels.dtype):
        pixels = pixels[:, :, :alpha]
    planes = pixels.transpose(2, 0, 1)
    if len(planes) in (3, 4) and all(np.array_equal(planes[0], other) for other in planes[1:3]):
        pixels = pixels[:, :, 2:]
    return pixels


def fields_from(metadata: dict[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {
        field: str(metadata[key]).partition("\0")[0]
        for field, key in KEYS.items()
        if metadata.get(key)
    }
    if re.fullmatch("[0-9]{1,5}", pixmax := fields.pop("pixmax", "")):
        fields["pixmax"] = int(pixmax)
    if associated := fields.get("associated"):
        fields["associated"] = base64.b64decode("".join(associated.split()), validate=True)
    return fields


def metadata_from(fields: dict[str, Any]) -> dict[str, str]:
    """Associated data may hold any bytes, so it is stored in Base64."""
    return {
        key: base64.b64encode(value).decode() if isinstance(value, bytes) else str(value)
        for field, key in KEYS.items()
        if (value := fields.get(field))
    }


def scaling(highest: int) -> tuple[str, ...]:
    """What the record says about `to_full_range`."""
    change = f"levels: samples from 0 to {highest} were scaled to the full range"
    return () if highest in (1, 255, 65535) else (change,)  # Black and white stay what they are.


def left_out(found: Mapping[str, object]) -> tuple[str, ...]:
    """What the record says about metadata that no output carries, given what there is of each."""
    return tuple(f"metadata: the {kind} was left out" for kind in found if found[kind])


def unchecked(variant: str) -> SgiError:
    return SgiError(
        f"{variant} is not read, because the result could be wrong. Save it as a plain PNG or TIFF."
    )


def check_size(size: int, max_bytes: int | None) -> None:
    if max_bytes is not None and size > max_bytes:
        raise LimitError(f"the image takes {size:,} bytes. --max-bytes none lifts the limit.")


def scaled(samples: Array, times: Array | int, by: Array | int) -> Array:
    """Multiplies and divides numbers of up to 16 bits, with rounding."""
    return (samples.astype(np.uint32) * times + by // 2) // by


def to_full_range(samples: Array, highest: int) -> Array:
    """Scales samples from 0 to `highest` to 8 bits, or to 16 if they need more."""
    dtype = UINT8 if highest < 256 else UINT16
    if highest == full_scale(dtype):
        return samples.astype(dtype, copy=False)
    table = scaled(np.arange(highest + 1), full_scale(dtype), highest).astype(dtype)
    return table[samples.astype(UINT16)]


def unpremultiplied(samples: Array) -> Array:
    """Divides the colours by the alpha, which is the last channel."""
    full, alpha = full_scale(samples.dtype), samples[:, :, -1:]
    colors = scaled(samples[:, :, :-1], full, alpha.clip(1)).clip(0, full)
    return np.dstack([colors, alpha]).astype(samples.dtype)


def upright(samples: Array, orientation: object) -> Array:
    """Applies the orientation of TIFF and Exif, 1 to 8. Cameras write 0 for "unknown"."""
    if orientation not in range(9):
        raise unchecked(f"orientation {orientation}")
    if orientation in range(5, 9):
        samples = samples.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        samples = samples[:, ::-1]
    return samples[::-1] if orientation in (3, 4, 7, 8) else samples
