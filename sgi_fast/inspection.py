"""Lists everything that is odd or damaged in a file, by reading it as `imread` does."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .decoding import expanding, faults, levels
from .decoding.plan import make_plan
from .errors import CorruptImageError, Message, Option
from .findings import Finding, counted, damage, note
from .formats import taking
from .formats.detect import Parsed
from .formats.raster import Raster
from .formats.sgi.header import padded_size
from .formats.sgi.oddities import oddities, walk_rows
from .formats.sgi.reader import StoredSgi
from .headers import ImgHeader, SgiHeader
from .options import DEFAULT_MAX_BYTES
from .reading import parsed, read_settings
from .streams.inputs import Input
from .streams.opening import Readable

SETTINGS = read_settings({})
_WORK_PER_FILE_BYTE = 64
_LEAST_WORK = 1 << 16  # Even a tiny image takes as long as this many bytes of pixels.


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
    """Reads a path, a file object or bytes, and reports all that is damaged or unusual in it.

    It has no options. In a file of several images, damage in the later ones is reported too.
    Raises UnknownFormatError or CorruptImageError only if there is no header to report,
    LimitError if a stream passes the default limits, and OSError.

    >>> [finding.code for finding in sgi_fast.inspect("wing.rgb").findings]
    ['rows-unordered', 'reserved-junk']
    """
    with parsed(source, SETTINGS) as first:
        return report_on(first)


def report_on(first: Parsed) -> Report:
    stored, source = first.stored, first.source
    size = stored.geometry.nbytes
    findings = list(_in_file(first) if size <= DEFAULT_MAX_BYTES else _in_huge(first, size))
    if isinstance(source, Input) and source.fault:
        findings.insert(0, source.fault)
    if isinstance(source, Input) and source.compression:
        findings.append(note("wrapped", f"the file is compressed with {source.compression}"))
    findings.sort(key=lambda finding: finding.severity != "damage")
    return Report(stored.header(), tuple(findings))


def _in_file(first: Parsed) -> Iterator[Finding]:
    taken = taking.take(first, SETTINGS, "terminator")
    stored, raster, found = first.stored, taken.raster, _known_damage(taken)
    rows = walk_rows(raster) if raster.tables else None
    if not _is_cut(found):
        if raster.palette is not None or not (rows and rows.are_whole):
            found += _in_pixels(raster)
        yield from _guesses(raster)
    yield from (*found, *raster.notes)
    if isinstance(stored, StoredSgi):
        yield from oddities(stored, raster, rows)
    if not _is_cut(found):
        end = taken.known_end or taking.end_of_rows(raster, taken.source, SETTINGS)
        taken = replace(taken, known_end=end)
        beyond = taking.look_past(taken)
        if beyond.is_image:
            yield from _in_later_images(taken, beyond)
            return
        if beyond.is_cut_short:
            yield taking.cut_short(1)
        end += stored.geometry.bpc if raster.tables else 0  # a terminator
        # After such damage the image has no known end, so nothing can be said to follow it.
        has_end = not any(finding.code in ("row-overlong", "size-mismatch") for finding in found)
        padded = padded_size(stored.geometry, end)
        is_our_padding = beyond.start is None and taken.source.size == padded
        if has_end and taken.source.holds(end + 1) and not is_our_padding:
            yield note("trailing-bytes", f"more bytes follow the image, which ends at byte {end}")
    taking.fault_at_end(taken)


def _known_damage(taken: taking.Taken) -> list[Finding]:
    """Without the damage to the container, which is reported once for the whole file."""
    return [finding for finding in taken.raster.damage if finding is not taken.source.fault]


def _is_cut(found: list[Finding]) -> bool:
    return any(finding.code == "truncated" for finding in found)


def _in_later_images(taken: taking.Taken, beyond: taking.Beyond) -> Iterator[Finding]:
    """Counts the later images of a file, and reports the first case of each kind of damage."""
    name, count = taken.raster.stored.name, 1
    # Shared rows, or an endless pipe, could keep this going for ever.
    work_left = DEFAULT_MAX_BYTES + _WORK_PER_FILE_BYTE * taken.source.size
    cases: dict[str, list[Finding]] = {}
    if beyond.is_cut_short:
        cases["image-lost"] = [taking.cut_short(1)]
    while (at := beyond.next_image) is not None:
        count += 1
        try:
            later = taking.next_image(taken, at, f"{name}: image {count}")
        except CorruptImageError as error:
            yield damage("image-lost", str(error).removeprefix(f"{name}: ").removesuffix("."))
            break
        work_left -= max(later.stored.geometry.nbytes, _LEAST_WORK)
        if work_left < 0:
            yield note("over-limit", f"the images from number {count} on were not checked")
            break
        taken = taking.take(later, SETTINGS, "last sample")
        found = _known_damage(taken) or _in_pixels(taken.raster)
        for finding in found:
            message = f"image {count}: {finding.message}"
            cases.setdefault(finding.code, []).append(replace(finding, message=message))
        beyond = taking.Beyond() if _is_cut(found) else taking.look_past(taken)
        if beyond.is_cut_short:
            cases.setdefault("image-lost", []).append(taking.cut_short(count))
    else:
        taking.fault_at_end(taken)
        if beyond.start is not None:
            yield taking.not_an_image(count)
    for first, *others in cases.values():
        likewise = f"; likewise {counted(len(others), 'more image')}" if others else ""
        yield replace(first, message=first.message + likewise)
    total = f"at least {count}" if work_left < 0 else count
    yield note("more-images", f"the file holds {total} images")


def _in_huge(first: Parsed, size: int) -> Iterator[Finding]:
    """Checks only that the rows start inside the file, because decoding could take hours."""
    yield note("over-limit", f"{size:,} bytes pass the default limit of 2 GiB; pixels not checked")
    if taking.is_all_there(first):
        taken, geometry = taking.take(first, SETTINGS, "last sample"), first.stored.geometry
        rows, channels = range(geometry.height), range(geometry.channels)
        yield from _known_damage(taken) or faults.past_the_end(taken.raster, rows, channels)


def _in_pixels(raster: Raster) -> list[Finding]:
    geometry = raster.stored.geometry
    if raster.palette is None:
        scan = levels.scan(raster, range(geometry.channels), SETTINGS, "inspect reads it all")
        return faults.describe(raster, [fault for _, found in scan for fault in found])
    # Indices are checked only as they are looked up. To save memory, all rows go to one place.
    plan = make_plan(raster.stored, replace(SETTINGS, max_bytes=None))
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
