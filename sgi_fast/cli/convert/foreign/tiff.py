"""TIFF. tifffile gives the samples as they are stored, so what they mean is applied here."""

import io
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import IO, Any

import numpy as np
import tifffile

from ....arrays import UINT8, Array, alpha_channel, full_scale, with_channel_axis
from ....errors import SgiError
from .samples import (
    DAMAGE,
    Picture,
    check_size,
    fields_from,
    metadata_from,
    to_full_range,
    unchecked,
    unpremultiplied,
    upright,
)

# How many of a pixel's samples are its colour. tifffile decodes YCbCr only out of JPEG.
_COLORS = {"MINISBLACK": 1, "MINISWHITE": 1, "PALETTE": 1, "RGB": 3, "YCBCR": 3, "SEPARATED": 4}
_PREMULTIPLIED = 1
_UNSIGNED, _SIGNED, _FLOAT = 1, 2, 3
_LEVELS = {1: 1, 2: 2, 3: 4, 4: 6, 5: 7, 6: 8, 7: 9, 8: 9, 9: 9}  # deflate's, by effort


def read(file: IO[bytes], max_bytes: int | None) -> Iterator[Picture]:
    with tifffile.TiffFile(file) as tiff:
        pages = [page for page in tiff.pages if not page.is_reduced]
        if not pages:
            raise SgiError("the file is a TIFF image, but damaged, or holds only previews.")
        if (tiff.imagej_metadata or {}).get("images", 1) > len(pages):
            raise unchecked("an ImageJ stack whose images have no pages of their own")
        for page in pages:
            _check(page, tiff.filehandle.size)
            check_size(page.nbytes, max_bytes)
            # The axes are: separate samples, depth, height, width and contiguous samples.
            stored = page.asarray(maxworkers=1).reshape(page.shaped)
            for layer in np.moveaxis(stored, 0, -1):
                samples = _plain(page, layer.reshape(*layer.shape[:2], -1))
                yield Picture(upright(samples, page.tags.valueof("Orientation", 1)), _fields(page))


def least_size(file: IO[bytes]) -> int:
    """Pillow leaves a header before each page, which must not be taken for another file's."""
    with suppress(*DAMAGE), tifffile.TiffFile(file) as tiff:
        pieces = (zip(page.dataoffsets, page.databytecounts, strict=False) for page in tiff.pages)
        ends = [offset + size for page in pieces for offset, size in page]
        return int(max(1, *ends, *(page.offset for page in tiff.pages)))
    return 1


def follows(first: IO[bytes], rest: IO[bytes]) -> bool:
    return least_size(rest) > 1


def _check(page: Any, file_size: int) -> None:
    model = getattr(page.photometric, "name", page.photometric)
    if model not in _COLORS or "PhotometricInterpretation" not in page.tags:
        raise unchecked(f"a TIFF in the colour model {model}")
    extras, bits = page.samplesperpixel - _COLORS[model], page.bitspersample
    is_whole_number = page.sampleformat == _UNSIGNED and isinstance(bits, int) and bits <= 16
    is_plain = model in ("MINISBLACK", "RGB") and _PREMULTIPLIED not in page.extrasamples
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
    # tifffile fills missing strips with zeros, and only logs it.
    pieces = zip(page.dataoffsets, page.databytecounts, strict=False)
    found = sum(offset > 0 and 0 < size <= file_size - offset for offset, size in pieces)
    if found < np.prod(page.chunked):
        raise SgiError("the file is a TIFF image, but damaged: some of its pixels are missing.")


def _plain(page: Any, stored: Array) -> Array:
    model = page.photometric.name
    if model == "PALETTE":
        return _colors(page.colormap.T)[stored[:, :, 0].astype(np.intp)]
    if page.sampleformat != _UNSIGNED or page.bitspersample > 16:
        return stored
    samples = to_full_range(stored, 2**page.bitspersample - 1)
    full = full_scale(samples.dtype)
    if model == "SEPARATED":
        light = (full - samples).astype(np.uint32)
        return ((light[:, :, :3] * light[:, :, 3:] + full // 2) // full).astype(samples.dtype)
    if _PREMULTIPLIED in page.extrasamples:
        samples = unpremultiplied(samples)
    if model == "MINISWHITE":
        samples[:, :, 0] = full - samples[:, :, 0]
    return samples


def _colors(entries: Array) -> Array:
    """A colour map has 16 bits, but most hold 8, each writer in its own way."""
    if entries.max() < 256:
        return entries.astype(UINT8)
    is_8_bits = not (entries % 257).any() or not (entries % 256).any()
    return (entries >> 8).astype(UINT8) if is_8_bits else entries


def _fields(page: Any) -> dict[str, Any]:
    with suppress(ValueError, AttributeError, RecursionError):  # most descriptions are not ours
        return fields_from(json.loads(page.description))
    return {}


def encode(pictures: Iterable[Picture], effort: int, is_compressed: bool) -> bytes:
    """One page for each picture."""
    file, first = io.BytesIO(), next(pictures := iter(pictures))
    # Plain TIFF has offsets of 32 bits, and more programs open it.
    with tifffile.TiffWriter(file, bigtiff=first.samples.nbytes > 4e9) as tiff:
        for samples, fields in chain([first], pictures):
            channels = with_channel_axis(samples).shape[2]
            deflate = {
                "compression": "zlib",
                "compressionargs": {"level": _LEVELS[effort]},
                "predictor": samples.dtype.kind == "u" and samples.itemsize <= 2,
            }
            tiff.write(
                samples,
                photometric="rgb" if channels in (3, 4) else "minisblack",
                planarconfig="contig" if channels > 1 else None,
                extrasamples=["unassalpha"] if alpha_channel(channels) else None,
                metadata=metadata_from(fields),
                maxworkers=1,
                **(deflate if is_compressed else {}),
            )
    return file.getvalue()
