"""--verify: reads an output back, and compares its samples with those that went into it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing

from ...decoding import stages
from ...errors import SgiError
from ...formats.detect import Parsed, open_source
from ...formats.img import names, rgb
from ...options import ReadSettings
from ...reading import read_settings
from ..terminal import cause_of
from . import changes, loading
from .digests import Hash
from .foreign.samples import Picture, fewest_channels
from .outputs import Encoder


def fingerprint(picture: Picture) -> bytes:
    """Two pictures have the same fingerprint if they differ at most in redundant channels."""
    pixels, digest = fewest_channels(picture.colors()), Hash()
    digest.update_samples(pixels)
    return f"{pixels.shape} {pixels.dtype.name} {digest.hex()}".encode()


def check(
    target: str,
    stored: list[str] | bytes,
    expected: list[bytes],
    encoder: Encoder,
    pixels: Hash | None = None,
) -> list[Picture]:
    """Compares every picture's fingerprint, adds its samples to `pixels`, and returns outlines."""
    raw = encoder.format.name == "sgi"
    settings = read_settings({"raw": raw, "errors": "strict", "max_bytes": None})
    found, outlines = [], []
    try:
        for picture in read_back(stored, settings, encoder):
            found.append(fingerprint(picture))
            outlines.append(changes.outline(picture))
            if pixels:
                pixels.update_samples(encoder.in_file_order(picture.samples))
    except (SgiError, OSError) as error:
        raise SgiError(f"--verify cannot read the output back: {cause_of(target, error)}") from None
    if found != expected:
        raise SgiError(f"--verify: the samples of {target} differ from the source's.")
    return outlines


def read_back(
    stored: list[str] | bytes,
    settings: ReadSettings,
    encoder: Encoder,
    warn: Callable[[Warning, Iterable[str]], None] = lambda warning, codes: None,
) -> Iterator[Picture]:
    """`stored` is the output's bytes, its file, or its red, green, blue and attribute files."""
    if isinstance(stored, list) and len(stored) > 1:
        with closing(rgb.FourFiles("<stream>", names.SetName("", "a", ""), settings)) as files:
            image = rgb.parse(files, dict(zip("rgba", stored, strict=True)))
            yield Picture(stages.decode(Parsed(image, files), settings)[0], {})
        return
    source = open_source(stored[0] if isinstance(stored, list) else stored, settings)
    with closing(source):
        request = loading.Request(
            settings, encoder.style.layout or "hwc", "npy", lists_changes=True, warn=warn
        )
        yield from loading.read(source, request)
