"""--update: compares an existing output with its source, and keeps its form if it is replaced."""

import os
import re
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import UINT8, Array, alpha_channel, as_dtype, full_scale, with_channel_axis
from ...errors import LimitError, SgiError
from ...formats import img_writer
from ...formats.img import names
from ...formats.img.scmi import StoredScmi
from ...formats.sgi.reader import StoredSgi
from ...headers import Colormap, ImgHeader, SgiHeader
from ...options import ReadSettings
from ...output import sinks
from ...output.compressing import wrap
from ...reading import parsed
from ...streams import compressed
from ...streams.decompressors import compression_of
from ...writing import Change
from . import changes, digests, verifying
from .foreign.samples import Picture, fewest_channels
from .outputs import Encoder, OldHeader

_CHANNELS = {1: "grey", 2: "grey with alpha", 3: "RGB", 4: "RGBA"}
_PDF_DATE = re.compile(rb"\(D:\d{14}Z\)")
# The record lists these fields of the old header if the new file does not have them.
_MAY_BE_LOST = ("dimension", "colormap", "section")


class Old(NamedTuple):
    """An output that exists already."""

    path: str
    versions: dict[str, tuple[int, ...]]  # of each of its files
    fingerprints: list[bytes]  # of its pictures. This is empty if the file cannot be read.
    outlines: list[Picture]  # of its pictures, for the record
    pixels_sha256: str | None
    first: Array | None  # the samples of its first picture
    header: SgiHeader | ImgHeader | None
    name_field: bytes  # as it is stored, since old names are in many encodings
    indices: Array | None  # of an SCMI file, with --raw
    palette: Array | None  # of an SCMI file
    findings: list[str]  # the codes of what reading it tolerated or salvaged

    def has_pixels_of(self, picture: Picture, encoder: Encoder, *, is_exact: bool) -> bool:
        if self.fingerprints == [verifying.fingerprint(picture)]:
            return True
        if self.indices is not None and _is_indices(picture):
            return np.array_equal(fewest_channels(picture.samples)[:, :, 0], self.indices)
        # A lossy format never holds the source's pixels, so see what it would hold.
        if is_exact or not encoder.format.goes_through_pillow:
            return False
        data = encoder.encode(picture, self.path)
        if not self.fingerprints:  # EPS and PDF cannot be read, so compare their bytes.
            with open(self.path, "rb") as file:
                return _PDF_DATE.sub(b"", file.read(len(data) + 1)) == _PDF_DATE.sub(b"", data)
        if (stored := encoder.samples_in(picture, data)) is None:
            return False
        return self.fingerprints == [verifying.fingerprint(Picture(stored, {}))]

    def changes_of(self, picture: Picture, encoder: Encoder) -> Iterator[str]:
        """What the file lacks or alters, given that it has the picture's pixels."""
        if self.first is None:
            return changes.of_output(picture, encoder.samples_in(picture, None), {}, encoder)
        # A lossy output counts as equal, so the record needs all of its samples.
        return changes.of_kept([picture], [self.outlines[0]._replace(samples=self.first)], encoder)

    def damage_warnings(self) -> list[str]:
        codes = [code for code in dict.fromkeys(self.findings) if code != "trailing-bytes"]
        warning = f"{self.path} has the same pixels, but is damaged: {', '.join(codes)}."
        return [warning] if codes else []

    def check_is_older(self, source_ns: int | None) -> None:
        if source_ns is not None and max(each[0] for each in self.versions.values()) > source_ns:
            differs = "has other pixels" if self.fingerprints else "cannot be read"
            raise SgiError(
                f"{self.path} {differs} and is newer, so it was left alone. "
                "--overwrite replaces it."
            )


def _is_indices(picture: Picture) -> bool:
    """Whether the picture could be what --raw made of an SCMI file: grey, with no palette."""
    return "palette" not in picture.fields and fewest_channels(picture.samples).shape[2] == 1


def version_of(path: str) -> tuple[int, ...]:
    """Numbers that change when the file does. The first is its modification time."""
    status = os.stat(path)
    return status.st_mtime_ns, status.st_size, status.st_ino


def read_old(present: list[str | None], reading: ReadSettings, encoder: Encoder) -> Old:
    """Reads the file as the flags would have shown it to an editor, without cropping it."""
    versions = {path: version_of(path) for path in present if path}
    path = next(iter(versions))
    settings = ReadSettings(errors="salvage", max_bytes=reading.max_bytes)
    if encoder.format.name == "sgi":
        settings = replace(settings, raw=reading.raw, palette=reading.palette)
    fingerprints, pixels, first, header, name = [], digests.Hash(), None, None, b""
    outlines, findings, indices, palette = [], list[str](), None, None
    try:
        if encoder.format.is_ours:
            with parsed(path, settings, header_only=True) as opened:
                stored = opened.stored
                header = stored.header()
                name = stored.fields().name if isinstance(stored, StoredSgi) else b""
                palette = stored.palette if isinstance(stored, StoredScmi) else None
        if reading.raw and palette is not None and encoder.format.name == "scmi":
            indices = next(
                verifying.read_back([path], replace(settings, raw=True), encoder)
            ).samples
        each = verifying.read_back(
            [path], settings, encoder, lambda warning, codes: findings.extend(codes)
        )
        for picture in each:
            fingerprints.append(verifying.fingerprint(picture))
            outlines.append(changes.outline(picture))
            pixels.update_samples(encoder.in_file_order(picture.samples))
            first = picture.samples if first is None else first
    except LimitError:
        raise
    except (SgiError, FileNotFoundError):  # The file is damaged, or one of its four is missing.
        fingerprints = []
    sha256 = pixels.hex() if fingerprints else None
    return Old(
        path,
        versions,
        fingerprints,
        outlines,
        sha256,
        first,
        header,
        name,
        indices,
        palette,
        findings,
    )


def stored_as_before(
    old: Old, target: str, change: Change, picture: Picture, encoder: Encoder
) -> Change:
    """Gives each new file the name and the compression of the file that it replaces."""
    header, is_named_compressed = old.header, bool(compressed.split_suffix(target)[1])
    # A compression suffix that the old file lacks is a request for that compression.
    if header is None or (is_named_compressed and target not in old.versions):
        return change
    if len(change.files) == 1:
        if is_named_compressed or not (suffix := _compression(target)):
            return change
        return Change({target: wrap(sinks.as_bytes(change.files[target]), suffix)}, [])
    if len(old.versions) < len(change.files):
        return change
    paths, files = dict(zip(names.LETTERS, old.versions, strict=True)), {}
    settings = encoder.settings(picture)
    for letter, data in img_writer.four_files(target, picture.samples, settings).items():
        path = paths[letter]
        # A plane has no header, so its first pixels may look like those of a compressed file.
        is_plain = letter != "a" and os.path.getsize(path) == header.width * header.height
        suffix = compressed.split_suffix(path)[1] or ("" if is_plain else _compression(path))
        files[path] = wrap(data, suffix)
    return Change(files, [path for path in change.outdated if path not in files])


def _compression(path: str) -> str:
    """The suffix, such as .gz, that the file's first bytes call for."""
    with open(path, "rb") as file:
        kind = compression_of(file.read(16))
    return next((suffix for suffix, each in compressed.SUFFIXES.items() if each == kind), "")


def without_opaque_alpha(picture: Picture) -> Picture:
    """The Img formats have no alpha, but editors save most images with one."""
    samples = picture.samples
    alpha = alpha_channel(samples.shape[2]) if samples.ndim == 3 and samples.size else None
    if not alpha or alpha_channel(fewest_channels(samples).shape[2]):
        return picture
    losses = (*picture.changes, changes.OPAQUE_ALPHA)
    return picture._replace(samples=samples[:, :, :alpha], changes=losses)


def like_the_old(
    old: Old,
    first: Picture,
    rest: Iterator[Picture] | None,
    encoder: Encoder,
    given: Namespace,
    warnings: list[str],
) -> tuple[Picture, Iterator[Picture] | None, Encoder]:
    """Gives the pictures the old file's channels and depth, and the encoder its header."""
    header = old.header
    if rest is None and len(old.fingerprints) > 1:
        warnings.append(f"{old.path} held {len(old.fingerprints)} images, and now holds one.")
    if {"trailing-bytes", "image-lost"}.intersection(old.findings):
        warnings.append(f"{old.path} had other bytes after its pixels, and those were not kept.")
    if header is None or header.format != encoder.format.name:
        return first, rest, encoder
    at_risk = dict(old.outlines[0].header if old.outlines else ())
    at_risk = {name: value for name, value in at_risk.items() if name in _MAY_BE_LOST}
    first = first._replace(header=(*first.header, *at_risk.items()))
    if "section" in at_risk:
        warnings.append(f"{old.path} had a section of an unknown kind, which was not kept.")
    if old.indices is not None and _is_indices(first):
        indices = fewest_channels(first.samples)[:, :, 0]
        first = first._replace(samples=indices, fields=first.fields | {"palette": old.palette})
    elif old.indices is not None and "palette" not in first.fields:
        warnings.append(f"{old.path} has a new palette, because the edit has colours, not indices.")
    if isinstance(header, ImgHeader):
        kept = {"associated": header.associated} if header.associated else {}
        if header.format == "img-rgb" and (grey := with_channel_axis(first.samples)).shape[2] == 1:
            first = first._replace(samples=grey.repeat(3, axis=2))
        return first, rest, encoder._replace(options=kept | encoder.options)
    forms = {(each.header, each.samples.shape, each.samples.dtype) for each in old.outlines}
    if rest is not None and len(forms) > 1:
        warnings.append(
            f"{old.path} held images with different headers, channels or depths. "
            "Those of the first were used for all."
        )

    was_expanded = old.first is not None and old.first.ndim == 3 and header.channels == 1

    def conformed(picture: Picture) -> Picture:
        samples, problems = with_channel_axis(picture.samples), list[str | None]()
        if old.first is not None and "mode" not in given and "channels" not in given:
            samples, problem = _with_channels_of(with_channel_axis(old.first), samples)
            problems.append(problem)
        if old.first is not None and "dtype" not in given:
            samples, problem = _with_depth_of(old.first, samples)
            problems.append(problem)
        if samples.dtype == header.dtype and not was_expanded:
            problems.append(_passes_range(header, old.first, samples, encoder.options))
        for problem in filter(None, problems):
            if (warning := f"{old.path} {problem}") not in warnings:
                warnings.append(warning)
        return picture._replace(samples=samples)

    first = conformed(first)
    options: dict[str, Any] = {"compression": header.compression}
    is_as_stored = old.first is not None and old.first.ndim == 2 and first.samples.shape[2] == 1
    if is_as_stored and (header.colormap != Colormap.COLORMAP or first.samples.shape[1] == 4):
        options["colormap"] = header.colormap
    elif header.colormap and header.channels == 1:
        warnings.append(f"{old.path} was a {header.colormap.name} image, and now holds colours.")
    fields: dict[str, Any] = {"name": old.name_field}
    # The old range means nothing at another depth, or for colours that replace indices.
    if first.samples.itemsize == header.bpc and not was_expanded:
        fields |= {"pixmin": header.pixmin, "pixmax": header.pixmax}
    fields = {name: value for name, value in fields.items() if name not in encoder.options}
    encoder = encoder._replace(
        options=options | encoder.options, old_header=OldHeader(fields, header.reserved)
    )
    return first, rest and map(conformed, rest), encoder


def _with_channels_of(old: Array, new: Array) -> tuple[Array, str | None]:
    """Editors save most images as RGBA. Returns the old channels, and any more that are needed."""
    before, count = old.shape[2], new.shape[2]
    if before == count:
        return new, None
    if max(before, count) > 4:
        return new, f"had {before} channels, and now has {count}."
    least = fewest_channels(new)
    is_color = before >= 3 or least.shape[2] >= 3
    colors = np.broadcast_to(least[:, :, : alpha_channel(least.shape[2])], (*new.shape[:2], 3))
    planes = [colors if is_color else colors[:, :, :1]]
    problem = None
    if alpha_channel(least.shape[2]) or (alpha_channel(before) and alpha_channel(count)):
        planes.append(new[:, :, -1:])
    elif alpha_channel(before):
        planes.append(np.full_like(new[:, :, :1], full_scale(new.dtype)))
        if old[:, :, -1].min() < full_scale(old.dtype):
            problem = "had transparency, and is now opaque, because the edit has no alpha."
    samples = np.concatenate(planes, axis=2)
    if samples.shape[2] != before:
        now = _CHANNELS[samples.shape[2]]
        problem = f"was {_CHANNELS[before]}, and is now {now}, because the edit needs that."
    return samples, problem


def _with_depth_of(old: Array, new: Array) -> tuple[Array, str | None]:
    if old.itemsize == new.itemsize:
        return new, None
    samples = as_dtype(new, old.dtype)
    if old.dtype != UINT8:
        return samples, "has 16 bits, but the edit has only 8, so the finer steps are lost."
    if np.array_equal(as_dtype(samples, new.dtype), new):
        return samples, None
    return new, "had 8 bits, and now has 16, because the edit needs them."


def _passes_range(
    header: SgiHeader, old: Array | None, new: Array, options: dict[str, Any]
) -> str | None:
    """Warns only if the old samples respected the range, because many files' samples do not."""
    low, high = options.get("pixmin", header.pixmin), options.get("pixmax", header.pixmax)

    def is_within(samples: Array) -> bool:
        return bool(low <= int(samples.min()) and int(samples.max()) <= high)

    if old is None or not is_within(old) or is_within(new):
        return None
    return (
        f"keeps its pixel range of {low} to {high}, but the edit has samples outside it. "
        "--pixmin and --pixmax set another."
    )
