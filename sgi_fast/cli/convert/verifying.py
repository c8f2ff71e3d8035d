"""--verify: reads an output back, and compares its samples with those that went into it."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from ...arrays import Array, alpha_channel, full_scale, with_channel_axis
from ...decoding import stages
from ...errors import SgiError
from ...formats.detect import Parsed, open_source
from ...formats.img import names, rgb
from ...options import Layout
from ...reading import read_settings
from ..terminal import cause_of
from . import loading
from .foreign.samples import Picture


def digest(samples: Array) -> bytes:
    """Some formats store grey as RGB, or leave out an opaque alpha. Neither loses a sample."""
    import hashlib  # it takes 10 ms, which most conversions are spared

    pixels = with_channel_axis(samples)
    alpha = alpha_channel(pixels.shape[2])
    if alpha and pixels.dtype.kind == "u" and pixels[:, :, alpha].min() == full_scale(pixels.dtype):
        pixels = pixels[:, :, :alpha]
    planes = pixels.transpose(2, 0, 1)
    if len(planes) in (3, 4) and all(np.array_equal(planes[0], other) for other in planes[1:3]):
        pixels = pixels[:, :, 2:]
    pixels = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))
    return f"{pixels.shape} {pixels.dtype} ".encode() + hashlib.sha256(pixels.data).digest()


def check(
    target: str, stored: list[str] | bytes, digests: list[bytes], raw: bool, layout: Layout
) -> None:
    """`stored` is the output: its bytes, its file, or the red, green, blue and attribute files."""
    try:
        found = [digest(picture.samples) for picture in _read_back(stored, raw, layout)]
    except (SgiError, OSError) as error:
        raise SgiError(f"--verify cannot read the output back: {cause_of(target, error)}") from None
    if found != digests:
        raise SgiError(f"--verify: the samples of {target} differ from the source's.")


def _read_back(stored: list[str] | bytes, raw: bool, layout: Layout) -> Iterator[Picture]:
    settings = read_settings({"raw": raw, "errors": "strict", "max_bytes": None})
    if isinstance(stored, list) and len(stored) > 1:
        with closing(rgb.FourFiles("<stream>", names.SetName("", "a", ""), settings)) as files:
            image = rgb.parse(files, dict(zip("rgba", stored, strict=True)))
            yield Picture(stages.decode(Parsed(image, files), settings)[0], {})
        return
    with closing(
        open_source(stored[0] if isinstance(stored, list) else stored, settings)
    ) as source:
        yield from loading.read(source, settings, layout, "npy", lambda warning: None)
