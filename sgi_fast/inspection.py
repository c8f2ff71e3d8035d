"""Lists everything that is odd or damaged in a file, by reading it as `imread` does."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .decoding import expanding, faults, levels
from .decoding.plan import make_plan
from .errors import CorruptImageError
from .findings import Finding, counted, damage, note
from .formats import frames
from .formats.raster import Raster, StoredImage
from .formats.sgi import extent
from .formats.sgi.header import padded_size
from .formats.sgi.oddities import oddities, walk_rows
from .formats.sgi.reader import StoredSgi
from .headers import ImgHeader, SgiHeader
from .messages import Message, Option
from .options import DEFAULT_MAX_BYTES
from .reading import parsed, read_settings
from .streams.opening import Readable

SETTINGS = read_settings({})
_WORK_PER_FILE_BYTE = 64
_LEAST_WORK = 1 << 16  # what the smallest image costs, in bytes of pixels


@dataclass(frozen=True)
class Report:
    """What `inspect` found: damage first, then notes."""

    header: SgiHeader | ImgHeader
    findings: tuple[Finding, ...]

    def __repr__(self) -> str:
        header = self.header
        kinds = [
            f"{label}={codes}"
            for label, severity in (("damage", "damage"), ("notes", "note"))
            if (codes := [each.code for each in self.findings if each.severity == severity])
        ]
        summary = ", ".join(kinds) or "clean"
        return f"<Report of {header.format} {header.shape} {header.dtype}: {summary}>"


def inspect(source: Readable) -> Report:
    """The header of a path, a file object or bytes, and every oddity and damage in the file.

    It has no options. In a file of several images, damage in the later ones is reported too.
    Raises UnknownFormatError or CorruptImageError only if there is no header to report,
    LimitError if a stream passes the default limits, and OSError.

    >>> [finding.code for finding in sgi_fast.inspect("wing.rgb").findings]
    ['rows-unordered', 'reserved-junk']
    """
    with parsed(source, SETTINGS) as stored:
        return report_on(stored)


def report_on(stored: StoredImage) -> Report:
    source, size = stored.source, stored.geometry.nbytes
    findings = list(_in_file(stored) if size <= DEFAULT_MAX_BYTES else _in_huge(stored, size))
    if source.fault:
        findings.insert(0, source.fault)
    if source.wrapper:
        findings.append(note("wrapped", f"the file is wrapped in {source.wrapper}"))
    findings.sort(key=lambda finding: finding.severity != "damage")
    return Report(stored.header(), tuple(findings))


def _in_file(stored: StoredImage) -> Iterator[Finding]:
    raster = stored.locate()
    found = [*raster.damage]
    rows = walk_rows(raster) if raster.tables else None
    if not _is_cut(found):
        if raster.palette is not None or not (rows and rows.are_whole):
            found += _in_pixels(raster)
        yield from _guesses(raster)
    yield from (*found, *raster.notes)
    if isinstance(stored, StoredSgi):
        yield from oddities(stored, raster, rows)
    if not _is_cut(found):
        end = extent.receive(raster)
        at = frames.leftover(raster, end)
        end += stored.geometry.bpc if raster.tables else 0  # a terminator
        if frames.begins_image(at, raster):
            yield from _in_later_images(raster, at)
            return
        # After such damage the image has no known end, so nothing can be said to follow it.
        has_end = not any(finding.code in ("row-overlong", "size-mismatch") for finding in found)
        is_our_padding = at is None and raster.source.size == padded_size(stored.geometry, end)
        if has_end and raster.source.holds(end + 1) and not is_our_padding:
            yield note("trailing-bytes", f"more bytes follow the image, which ends at byte {end}")
    stored.source.finish()


def _is_cut(found: list[Finding]) -> bool:
    return any(finding.code == "truncated" for finding in found)


def _in_later_images(raster: Raster, at: int | None) -> Iterator[Finding]:
    """Their number, and the first case of each kind of damage."""
    source, name, count = raster.source, raster.source.name, 1
    # Shared rows, or an endless pipe, could keep this going for ever.
    work_left = DEFAULT_MAX_BYTES + _WORK_PER_FILE_BYTE * source.size
    cases: dict[str, list[Finding]] = {}
    found: list[Finding] = []
    while frames.begins_image(at, raster) and not _is_cut(found):
        count += 1
        try:
            stored = frames.next_image(raster, at, f"{name}: image {count}")
        except CorruptImageError as error:
            yield damage("image-lost", str(error).removeprefix(f"{name}: ").removesuffix("."))
            break
        work_left -= max(stored.geometry.nbytes, _LEAST_WORK)
        if work_left < 0:
            yield note("over-limit", f"the images from number {count} on were not checked")
            break
        raster = stored.locate()
        found = [*raster.damage] or _in_pixels(raster)
        for finding in found:
            message = f"image {count}: {finding.message}"
            cases.setdefault(finding.code, []).append(replace(finding, message=message))
        at = frames.leftover(raster)
    else:
        source.finish()
        if at is not None and not _is_cut(found):
            yield frames.not_an_image(count)
    for first, *others in cases.values():
        likewise = f"; likewise {counted(len(others), 'more image')}" if others else ""
        yield replace(first, message=first.message + likewise)
    total = f"at least {count}" if work_left < 0 else count
    yield note("more-images", f"the file holds {total} images")


def _in_huge(stored: StoredImage, size: int) -> Iterator[Finding]:
    """Only whether the rows start inside: shared ones let a small file take hours to decode."""
    yield note("over-limit", f"{size:,} bytes pass the default limit of 2 GiB; pixels not checked")
    if not stored.source.streamed:
        raster, geometry = stored.locate(), stored.geometry
        rows, channels = range(geometry.height), range(geometry.channels)
        yield from raster.damage or faults.past_the_end(raster, rows, channels)


def _in_pixels(raster: Raster) -> list[Finding]:
    geometry = raster.stored.geometry
    if raster.palette is None:
        scan = levels.scan(raster, range(geometry.channels), SETTINGS, "inspect reads it all")
        return faults.describe(raster, [fault for _, found in scan for fault in found])
    # Indices are checked as they are looked up. Every row of this array is the same memory.
    plan = make_plan(raster.stored, SETTINGS.replace(max_bytes=None))
    row = np.empty(plan.shape[1:], plan.dtype)
    nowhere = np.lib.stride_tricks.as_strided(row, plan.shape, (0, *row.strides))
    return expanding.expand(raster, plan, nowhere)


def _guesses(raster: Raster) -> Iterator[Finding]:
    if extremes := levels.auto_levels(raster, SETTINGS):
        effect = f" would stretch {extremes.low} to {extremes.high}"
        yield note("levels-auto", Message(Option("levels", "auto"), effect))
    if levels.alpha_is_zero(raster, SETTINGS):
        if levels.is_one_color(raster, SETTINGS):
            yield note("alpha-blank", "alpha is all zero over one flat colour: a placeholder")
        else:
            advice = Message(Option("alpha", "auto"), " would show the picture")
            yield note("alpha-auto", Message("alpha is all zero, and ", advice))
