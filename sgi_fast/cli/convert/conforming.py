"""--update: gives a new picture the channels, depth, header and compression of the old file."""

import os
from argparse import Namespace
from typing import Any

import numpy as np

from ...arrays import Array, full_scale
from ...formats.scmi import ParsedScmi
from ...formats.sgi import ParsedSgi
from ...headers import Colormap
from ...output import Change
from ...sources import compressed
from ...sources.compressed import compression_of
from ...writing import compress
from .foreign.samples import Picture
from .stamps import at_least

_CHANNELS = {1: "grey", 2: "grey with alpha", 3: "RGB", 4: "RGBA"}
# The record lists these fields of the old header if the new file does not have them.
_MAY_BE_LOST = ("dimension", "colormap", "section")


def in_form(old: Picture, new: Picture, given: Namespace) -> Array:
    """Editors save most images as RGBA, so only a flag or the edit itself changes the form."""
    before, after = np.atleast_3d(old.samples), np.atleast_3d(new.samples)
    if "palette" in new.fields:
        return after
    channels = (after if "mode" in given or "channels" in given else before).shape[2]
    return at_least(after, channels, (after if "dtype" in given else before).dtype)


def like(old: Picture, new: Picture, given: Namespace, warnings: set[str]) -> Picture:
    stored, before, samples = old.origin, np.atleast_3d(old.samples), in_form(old, new, given)
    if _form(samples) != _form(before) and not {"mode", "channels", "dtype"} & vars(given).keys():
        warnings.add(f"was {_form(before)}, and is now {_form(samples)}, which the edit needs.")
    stays_grey = before.shape[2] == samples.shape[2] == 1
    kept: dict[str, Any] = {}
    if isinstance(stored, ParsedSgi):
        header = stored.header()
        kept["compression"] = header.compression
        if stays_grey and (header.colormap != Colormap.COLORMAP or samples.shape[1] == 4):
            kept["colormap"] = header.colormap
        elif header.colormap and header.channels == 1:
            warnings.add(f"was a {header.colormap.name} image, and now holds colours.")
        fields: dict[str, Any] = {"reserved": header.reserved}
        if "filled" not in new.fields:  # Otherwise the new name says so.
            fields["name"] = stored.fields().name
        # The old range means nothing at another depth, or for colours that replace indices.
        if samples.itemsize == header.bpc and before.shape[2] == header.channels:
            low, high = header.pixmin, header.pixmax
            if _is_within(before, low, high) and not _is_within(samples, low, high):
                low, high = 0, full_scale(samples.dtype)
                warnings.add("now has the full pixel range, since the edit passes the old one.")
            fields |= {"pixmin": low, "pixmax": high}
        kept["old_header"] = _unless_given(fields, given)
    elif associated := dict(old.header).get("associated"):
        kept["associated"] = associated
    kept = new.fields | _unless_given(kept, given)
    if isinstance(stored, ParsedScmi) and stays_grey:
        samples, kept = samples[:, :, 0], {"palette": stored.palette} | kept
    at_risk = (each for each in old.header if each[0] in _MAY_BE_LOST)
    return new._replace(samples=samples, fields=kept, header=(*new.header, *at_risk))


def _unless_given(fields: dict[str, Any], given: Namespace) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if name not in given}


def _form(samples: Array) -> str:
    count = samples.shape[2]
    return _CHANNELS.get(count, f"{count} channels") + " in 16 bits" * (samples.itemsize == 2)


def _is_within(samples: Array, low: int, high: int) -> bool:
    return low <= int(samples.min()) and int(samples.max()) <= high


def compressed_like(old_paths: list[str], old: Picture | None, change: Change) -> Change:
    """Gives each plain new file the name and the compression of the file that it replaces."""
    by_plain_name = {compressed.split_suffix(path)[0].lower(): path for path in old_paths}
    files = {}
    for plain, content in change.files.items():
        path = by_plain_name.get(plain.lower(), plain)
        suffix = compressed.split_suffix(path)[1]
        # A plane has no header, so its first pixels may look like those of a compressed file.
        is_plain_plane = (
            len(old_paths) > 1 and old and os.path.getsize(path) == old.samples.size // 3
        )
        if not suffix and not is_plain_plane:
            with open(path, "rb") as file:
                kind = compression_of(file.read(16))
            suffix = {each: key for key, each in compressed.SUFFIXES.items()}.get(kind or "", "")
        files[path] = compress(content, suffix)
    return Change(files, sorted({*old_paths} - {*files}))
