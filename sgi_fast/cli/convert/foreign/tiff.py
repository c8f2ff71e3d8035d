"""Reads and writes TIFF. tifffile gives the stored samples, so their meaning is applied here."""

import io
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from operator import add
from typing import Any

import numpy as np
import tifffile

from ....arrays import UINT8, UINT16, Array, alpha_channel, full_scale
from . import complaints
from .samples import (
    CMYK,
    KEYS,
    PREMULTIPLIED,
    PREVIEWS,
    Picture,
    check_size,
    fields_from,
    left_out,
    metadata_from,
    scaled,
    scaling,
    to_full_range,
    unchecked,
    unpremultiplied,
    upright,
)
from .spans import Span, SpanFile

# How many of a pixel's samples are its colour. tifffile decodes YCbCr only out of JPEG.
_COLORS = {"MINISBLACK": 1, "MINISWHITE": 1, "PALETTE": 1, "RGB": 3, "YCBCR": 3, "SEPARATED": 4}
_ASSOCIATED_ALPHA = 1
_WITHOUT_PREDICTOR = (1, 32773)  # no compression, and PackBits
_FAX = (2, 3, 4)
_UNSIGNED, _SIGNED, _FLOAT = 1, 2, 3
_ASCII = 2  # the type of a tag that holds text
# tifffile adds the shape and its own name to every file that we write, so neither is a loss.
_OWN_KEYS = {"shape", *KEYS.values()}
_LEVELS = (1, 2, 4, 6, 7, 8, 9, 9, 9)  # deflate's level for each effort


def read(span: Span, max_bytes: int | None) -> tuple[int, Iterator[Picture]]:
    """Gives the end of the last directory, value, strip or tile, and then the pictures."""
    tiff = tifffile.TiffFile(file := SpanFile(span))
    every, ends = list(tiff.pages), list[int]()
    # Damage in previews and metadata is no reason to refuse the pictures.
    with complaints.collected():
        for page in chain(every, *(each.pages for each in every if each.subifds)):
            ends += map(add, page.dataoffsets, page.databytecounts)
            ends += (tag.valueoffset + tag.valuebytecount for tag in page.tags)
            for name in ("ExifTag", "GPSTag"):  # Reading these directories extends the reach.
                page.tags.valueof(name)
    end = max([file.reach, *ends])
    file.seek(tiff.pages.next_page_offset)
    if any(file.read(tiff.tiff.offsetsize)) or all(page.is_reduced for page in every):
        raise ValueError("some of its TIFF pages are missing.")
    if (tiff.imagej_metadata or {}).get("images", 1) > len(every):
        raise unchecked("an ImageJ stack whose images have no pages of their own")
    return end, _pictures(every, span.available(end), max_bytes)


def _pictures(every: list[Any], size: int, max_bytes: int | None) -> Iterator[Picture]:
    for page in (pages := [page for page in every if not page.is_reduced]):
        model = getattr(page.photometric, "name", page.photometric)
        _check(page, model, size)
        check_size(page.nbytes, max_bytes)
        described = _described(page)
        changes = _changes(page, model, described)
        changes += (PREVIEWS,) * bool(page.subifds or len(pages) < len(every))
        # The axes are: separate samples, depth, height, width and contiguous samples.
        stored = page.asarray(maxworkers=1).reshape(page.shaped)
        for layer in np.moveaxis(stored, 0, -1):
            samples = _plain(page, model, layer.reshape(*layer.shape[:2], -1))
            samples = upright(samples, page.tags.valueof("Orientation", 1))
            yield Picture(samples, fields_from(described), changes)


def _check(page: Any, model: str, file_size: int) -> None:
    if model not in _COLORS or "PhotometricInterpretation" not in page.tags:
        raise unchecked(f"a TIFF in the colour model {model}")
    extras, bits = page.samplesperpixel - _COLORS[model], page.bitspersample
    is_whole_number = page.sampleformat == _UNSIGNED and isinstance(bits, int) and bits <= 16
    is_plain = model in ("MINISBLACK", "RGB") and _ASSOCIATED_ALPHA not in page.extrasamples
    is_numpy_type = page.sampleformat in (_UNSIGNED, _SIGNED, _FLOAT) and bits in (8, 16, 32, 64)
    if not is_whole_number and not (is_plain and is_numpy_type):
        raise unchecked(f"a {model} TIFF with {bits} bits a sample, of type {page.dtype}")
    # Grey with two or three more samples would pass for RGB. More are plain channels.
    is_misleading = model == "MINISBLACK" and extras in (2, 3)
    most_extras = 65535 if is_plain else 1 if model in ("MINISBLACK", "MINISWHITE", "RGB") else 0
    if is_misleading or not 0 <= extras <= most_extras:
        raise unchecked(f"a {model} TIFF with {page.samplesperpixel} samples a pixel")
    if model == "YCBCR" and (page.compression != 7 or page.planarconfig != 1):
        raise unchecked("a YCbCr TIFF that is not compressed as JPEG")
    if model == "SEPARATED" and (
        "InterColorProfile" in page.tags or page.tags.valueof("InkSet", 1) != 1
    ):
        raise unchecked("a CMYK TIFF with a colour profile or other inks")
    # libtiff ignores or refuses these, and some releases of tifffile decode them all the same.
    if (
        (page.predictor > 1 and (page.compression in _WITHOUT_PREDICTOR or bits % 8))
        or (page.predictor > 2 and page.sampleformat != _FLOAT)
        or (page.compression in _FAX and bits > 1)
    ):
        raise unchecked("a TIFF whose predictor, compression and samples do not suit each other")
    # tifffile fills missing strips with zeros.
    pieces = zip(page.dataoffsets, page.databytecounts, strict=False)
    found = sum(offset > 0 and 0 < size <= file_size - offset for offset, size in pieces)
    if found < np.prod(page.chunked):
        raise ValueError("some of its TIFF strips or tiles are missing.")


def _plain(page: Any, model: str, stored: Array) -> Array:
    if model == "PALETTE":
        return _colors(page.colormap.T)[stored[:, :, 0].astype(np.intp)]
    if page.sampleformat != _UNSIGNED or page.bitspersample > 16:
        return stored
    samples = to_full_range(stored, 2**page.bitspersample - 1)
    full = full_scale(samples.dtype)
    if model == "SEPARATED":
        light = full - samples
        return scaled(light[:, :, :3], light[:, :, 3:], full).astype(samples.dtype)
    if _ASSOCIATED_ALPHA in page.extrasamples:
        samples = unpremultiplied(samples)
    if model == "MINISWHITE":
        samples[:, :, 0] = full - samples[:, :, 0]
    return samples


def _colors(entries: Array) -> Array:
    """A colour map has 16-bit entries, but most hold 8-bit colours, scaled in one of three ways."""
    if entries.max() < 256:
        return entries.astype(UINT8)
    is_8_bits = not (entries % 257).any() or not (entries % 256).any()
    return (entries >> 8).astype(UINT8) if is_8_bits else entries


def _described(page: Any) -> dict[str, Any]:
    """The image description, if it is a JSON object, as we and tifffile write it."""
    with suppress(ValueError, TypeError, RecursionError):  # Most descriptions are not.
        return {**json.loads(page.description)}
    return {}


def _changes(page: Any, model: str, described: dict[str, Any]) -> tuple[str, ...]:
    tags = page.tags
    carried = page.description if described and described.keys() <= _OWN_KEYS else ""
    texts = {tag.value for tag in tags if tag.dtype == _ASCII and isinstance(tag.value, str)}
    metadata = {
        "colour profile": "InterColorProfile" in tags,
        "Exif data": "ExifTag" in tags or "GPSTag" in tags,
        "XMP data": "XMP" in tags,
        "text": "IPTCNAA" in tags or texts - {"", "tifffile.py", carried},
        "Photoshop data": "ImageResources" in tags,
    }
    is_scaled = model != "PALETTE" and page.bitspersample < 16
    changes = left_out(metadata) + scaling(2**page.bitspersample - 1) * is_scaled
    changes += (CMYK,) * (model == "SEPARATED")
    return changes + (PREMULTIPLIED,) * (_ASSOCIATED_ALPHA in page.extrasamples)


def encode(pictures: Iterable[Picture], effort: int, is_compressed: bool) -> bytes:
    """Writes one page for each picture."""
    file, first = io.BytesIO(), next(pictures := iter(pictures))
    # Plain TIFF is limited to 4 GiB, but more programs open it than BigTIFF.
    with tifffile.TiffWriter(file, bigtiff=first.samples.nbytes > 4e9) as tiff:
        for samples, fields, *_ in chain([first], pictures):
            channels = np.atleast_3d(samples).shape[2]
            tiff.write(
                samples,
                photometric="rgb" if channels in (3, 4) else "minisblack",
                planarconfig="contig" if channels > 1 else None,
                extrasamples=["unassalpha"] if alpha_channel(channels) else None,
                metadata=metadata_from(fields),
                maxworkers=1,
                compression="zlib" if is_compressed else None,
                compressionargs={"level": _LEVELS[effort - 1]},
                predictor=is_compressed and samples.dtype in (UINT8, UINT16),
            )
    return file.getvalue()
