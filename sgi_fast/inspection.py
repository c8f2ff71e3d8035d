"""Lists everything that is odd or damaged in a file, by reading it as `imread` does."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from . import guesses, kernels
from .arrays import UINT8
from .findings import Finding, note
from .formats import open_raster
from .img.header import ImgHeader
from .options import DEFAULT_MAX_BYTES, ReadSettings
from .raster import Raster, RowFault
from .rendering import Rendering
from .sgi.header import SgiHeader
from .streams.opening import Readable

_BAND_SAMPLES = 1 << 19


@dataclass(frozen=True)
class Report:
    """What `inspect` found: damage first, then notes."""

    header: SgiHeader | ImgHeader
    findings: tuple[Finding, ...]


def inspect(source: Readable) -> Report:
    """The header of a path, a file object or bytes, and every oddity and damage in the file.

    Raises only if there is no header to report, or a stream passes the limits.
    """
    raster = open_raster(source, DEFAULT_MAX_BYTES, whole=True)
    try:
        size = raster.height * raster.width * raster.channels * raster.bpc
        findings = list(_in_file(raster) if size <= DEFAULT_MAX_BYTES else _in_huge(raster, size))
    finally:
        raster.source.close()
    if raster.source.wrapper:
        findings.append(note("wrapped", f"the file is wrapped in {raster.source.wrapper}"))
    findings.sort(key=lambda finding: finding.severity != "damage")
    return Report(raster.header(), tuple(findings))


def _in_file(raster: Raster) -> Iterator[Finding]:
    raster.load()
    yield from raster.damage
    if not any(finding.code == "truncated" for finding in raster.damage):
        yield from _in_pixels(raster)
    yield from raster.notes(kernels.load(None))


def _in_huge(raster: Raster, size: int) -> Iterator[Finding]:
    """Only whether the rows start inside: shared ones let a small file take hours to decode."""
    yield note("over-limit", f"{size:,} bytes pass the default max_bytes; pixels not checked")
    if not raster.source.streamed:
        raster.load()
        rows = range(raster.height)
        yield from raster.damage or raster.describe(
            raster.outside(rows[-1:], None) or raster.outside(rows, None)
        )


def _in_pixels(raster: Raster) -> Iterator[Finding]:
    rows, row_samples = range(raster.height), raster.width * raster.channels
    rendering = Rendering(raster, ReadSettings())
    recipe = rendering.recipe()
    height = min(_BAND_SAMPLES // row_samples or 1, raster.part_height(raster.channels))
    band = np.empty((height, raster.width, rendering.channels), UINT8)
    faults: list[RowFault] = []
    for top in range(0, raster.height, height):
        part = rows[top : top + height]
        faults += recipe.fill(part, band[: len(part)])
    yield from raster.describe(faults)
    yield from recipe.findings()

    if levels := guesses.auto_levels(raster, recipe.kernels):
        yield note("levels-auto", f'levels="auto" would stretch {levels[0]} to {levels[1]}')
    if guesses.alpha_is_zero(raster, recipe.kernels):
        if guesses.is_one_color(raster, recipe.kernels):
            yield note("alpha-blank", "alpha is all zero over one flat colour: a placeholder")
        else:
            yield note("alpha-auto", 'alpha is all zero, and alpha="auto" would show the picture')
