"""Makes a picture ready for its output's format, or refuses one that would come out wrong."""

from argparse import Namespace
from typing import Any

from ...arrays import UINT8, UINT16
from ...errors import SgiError
from ...formats.sgi import MOST_NAME
from ...headers import Colormap
from . import changes, stamps
from .foreign.samples import Picture
from .outputs import NETPBM, Format, fitted
from .runs import Run

# The PIXMAX of 9 to 14 bits in a 16-bit file. Any other is most likely the brightest sample.
_MAXVALS = [2**bits - 1 for bits in range(9, 15)]
_FILLED = "missing samples were filled in"


def prepared(picture: Picture, format: Format, run: Run, is_filled: bool) -> Picture:
    given, fields = run.given, picture.fields | run.writing
    samples = fitted(picture.samples, format)
    _check_has_colors(picture, format, given)
    maxval = _maxval(picture, format, given)
    if format.name in NETPBM:
        fields["maxval"] = maxval
    if picture.origin and format.name in ("png", "tiff"):
        fields["stamp"] = stamps.made_for(picture, "rows" in given or "columns" in given)
    if is_filled:
        fields["filled"] = _FILLED
    # The name is the only text in an SGI header.
    if (
        "filled" in fields
        and format.name == "sgi"
        and _FILLED not in (name := fields.get("name", ""))
    ):
        marked = f"{_FILLED}: {name}".removesuffix(": ").encode(errors="replace")
        fields["name"] = marked[:MOST_NAME].decode(errors="ignore")
    dropped = changes.of_opaque_alpha(picture.samples, samples)
    return picture._replace(samples=samples, fields=fields, changes=(*picture.changes, *dropped))


def _check_has_colors(picture: Picture, format: Format, given: Namespace) -> None:
    """An array can hold indices, and so can an SGI file that says so. A picture would be grey."""
    is_screen = picture.origin and picture.origin.geometry.colors == "caller"
    holds_indices = format.name == "npy" or picture.fields.get("colormap") == Colormap.SCREEN
    if is_screen and not holds_indices and "palette" not in given and "raw" not in given:
        raise SgiError(
            "it holds colour indices (SCREEN), and no colours. --palette FILE gives those, and "
            "--raw writes the indices as grey."
        )


def _maxval(picture: Picture, format: Format, given: Namespace) -> int | None:
    """The maxval that keeps 10 or 12 bits bright in netpbm. Most formats cannot say their scale."""
    pixmax: int = dict[str, Any](picture.header).get("pixmax", 0)
    samples, levels = picture.samples, getattr(given, "levels", None)
    keeps_samples = format.name in ("tiff", "npy", "sgi") and samples.dtype != UINT8
    if pixmax not in _MAXVALS or keeps_samples or levels not in (None, "keep"):
        return None
    stored = stamps.unchanged(picture)
    is_indices = picture.origin and picture.origin.geometry.colors != "samples"
    if stored.dtype != UINT16 or is_indices or stored.max() > pixmax:
        return None
    # A flag may have dropped bits, or added an opaque alpha.
    if format.name in NETPBM and samples.dtype == UINT16 and samples.max() <= pixmax:
        return pixmax
    if levels:
        return None
    raise SgiError(
        f"PIXMAX {pixmax} says that it has {pixmax.bit_length()} bits, so it would come out nearly "
        "black. --levels auto stretches the samples, and --levels keep leaves them."
    )
