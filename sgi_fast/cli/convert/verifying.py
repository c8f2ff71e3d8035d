"""Reads an output back, for --verify and --update, and collects what the record says about it."""

import hashlib
import os
import shutil
from argparse import Namespace
from collections.abc import Iterator
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...arrays import UINT16, Array
from ...errors import SgiError
from ...options import ReadSettings
from ...sources import open_source
from ..terminal import cause_of
from . import changes, loading, outputs
from .digests import little_endian
from .foreign.samples import Picture, fewest_channels
from .outcomes import IS_UNEDITED, Output
from .outputs import Format


class Tally:
    """What the record and --verify need to know of one output's pictures."""

    def __init__(self, given: Namespace, format: Format) -> None:
        self.given, self.format, self.size = given, format, 0
        self.pixels: Any = None  # their hash, if it is known
        self.fingerprints: list[object] = []
        self.changes: list[str] = []

    def add(self, picture: Picture, data: bytes | None = None) -> Picture:
        """`data` is the encoded picture, which is needed if its format may have altered it."""
        self.size += picture.samples.nbytes
        if self.given.verify:
            self.fingerprints.append(_fingerprint(picture))
        if self.given.json:
            stored = outputs.samples_in(data, picture, self.format)
            self.note(picture, stored, outputs.header_fields(picture, self.format))
        return picture

    def note(self, picture: Picture, stored: Array | None, fields: dict[str, object]) -> None:
        """Takes the samples (None if unknown) and the header fields that the output has."""
        self.changes += changes.of_output(picture, stored, fields, self.format)
        if stored is not None and not self.given.dry_run:
            self.pixels = self.pixels or hashlib.sha256()
            self.pixels.update(little_endian(outputs.in_file_order(stored, picture, self.format)))

    def output(self, files: dict[str, str | None], why_kept: str | None = None) -> Output:
        if why_kept == IS_UNEDITED:  # Its pixels are not those of the source.
            return Output(files, why_kept)
        pixels_sha256 = self.pixels and self.pixels.hexdigest()
        return Output(files, why_kept, pixels_sha256, self.changes, self.size)

    def verify_four(self, target: str, partials: dict[str, str]) -> None:
        """Only their final names, which are the keys, make four partial files an image."""
        with TemporaryDirectory() as folder:
            for final, partial in partials.items():
                copy = shutil.copyfile(partial, os.path.join(folder, os.path.basename(final)))
            self.verify(target, copy)

    def verify(self, target: str, stored: str | bytes) -> None:
        """Compares the output with the pictures that were added since the last call."""
        settings = ReadSettings(raw=self.format.name == "sgi", max_bytes=None)
        try:
            pictures = read_back(stored, settings, self.given, [])
            found = [_fingerprint(as_stored(each, each.fields.get("maxval"))) for each in pictures]
        except (SgiError, OSError) as error:
            cause = cause_of(target, error)
            raise SgiError(f"--verify cannot read {target} back: {cause}") from None
        if found != self.fingerprints:
            raise SgiError(f"--verify: the samples of {target} differ from the source's.")
        self.fingerprints = []


def _fingerprint(picture: Picture) -> object:
    """Two pictures have the same fingerprint if they differ at most in redundant channels."""
    pixels = fewest_channels(picture.colors())
    return pixels.shape, pixels.dtype.name, hashlib.sha256(little_endian(pixels)).digest()


def as_stored(picture: Picture, maxval: Any) -> Picture:
    """Undoes the scaling of a netpbm picture, if it has this maxval."""
    if not maxval or picture.fields.get("maxval") != maxval or picture.samples.dtype != UINT16:
        return picture
    samples = np.rint(picture.samples * (maxval / 65535)).astype(UINT16)
    return picture._replace(samples=samples, header=(("pixmax", maxval),))


def read_back(
    stored: str | bytes, settings: ReadSettings, given: Namespace, findings: list[str]
) -> Iterator[Picture]:
    """Adds the codes of any damage to `findings`."""
    request = loading.Request(settings, given.layout or "hwc", "npy")
    with open_source(stored, settings) as file:
        yield from loading.read(
            file, request._replace(warn=lambda _, codes: findings.extend(codes))
        )
