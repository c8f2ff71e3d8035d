"""--update: compares an existing output with its source, and refuses what would do harm."""

import os
import re
from collections.abc import Iterable, Iterator
from itertools import zip_longest

from ...arrays import UINT16, Array, alpha_channel
from ...errors import LimitError, SgiError
from ...options import ReadSettings
from . import conforming, outputs, stamps, verifying
from .changes import look_alike
from .foreign.samples import Picture, fewest_channels
from .outcomes import IS_EQUAL, IS_UNEDITED
from .outputs import Format
from .runs import Run

_PDF_DATE = re.compile(rb"\(D:\d{14}Z\)")
_UNREAD = {
    "trailing-bytes": "the bytes after its image",
    "image-lost": "the bytes after its last whole image",
    "size-mismatch": "its surplus samples",
    "section": "a section of an unknown kind",
    "previews": "its preview pictures",
    "wrapper-damaged": "whatever follows its damage",
}


def version_of(path: str) -> tuple[int, ...]:
    """Numbers that change when the file does. The first is its modification time."""
    status = os.stat(path)
    return status.st_mtime_ns, status.st_size, status.st_ino


def unread_parts(findings: Iterable[str], first: Picture) -> list[str]:
    """What replacing a file would lose, besides the pictures that were read from it."""
    codes = [*findings, *dict(first.header), *(each.partition(":")[0] for each in first.changes)]
    return [f"would lose {_UNREAD[code]}" for code in codes if code in _UNREAD]


class Update:
    """Goes through the old file's pictures and the new ones side by side."""

    why_kept: str | None = IS_EQUAL  # until a picture differs
    old: Picture | None = None  # the last of the old file's pictures so far
    needs_times = False  # A picture differs, and no stamp shows which one is newer.
    receipt = ""

    def __init__(self, paths: list[str], format: Format, run: Run) -> None:
        self.path, self.format, self.given, self.reading = paths[0], format, run.given, run.reading
        self.versions = {path: version_of(path) for path in paths}
        self.tally = verifying.Tally(run.given, format)  # of the old file, in case it is kept
        self.findings: list[str] = []
        self.objections: list[str] = []
        self.warnings: set[str] = set()

    def pictures(self, pictures: Iterable[Picture]) -> Iterator[Picture]:
        """The pictures to write, in the form of the old ones."""
        for new, old in zip_longest(pictures, self._old_pictures()):
            self.old = old or self.old
            if not new:
                self.why_kept = None
                self.objections.append("would lose its other images")
                break
            if self.format.is_ours and old:
                new = self._put_back(new, old)
            elif not self._is_same(new, old):
                self.why_kept, self.needs_times = None, True
                if old and (stamp := stamps.stamp_of(old)) and stamp.is_edited:
                    self.objections.append("is an export that was edited")
            yield self._conformed(new)
        damage = ", ".join(sorted(set(self.findings) - {"trailing-bytes"}))
        if damage and self.why_kept and self.given.verify:
            raise SgiError(f"--verify: {self.path} has the same pixels, but is damaged: {damage}.")

    def verified(self, pictures: Iterable[Picture]) -> verifying.Tally:
        """For --skip-existing with --verify, under which the file must equal its source."""
        for _ in self.pictures(pictures):
            pass
        if self.why_kept != IS_EQUAL:
            problem = "differ from the source's" if self.old else "cannot be read"
            raise SgiError(f"--verify: the samples of {self.path} {problem}.")
        return self.tally

    def is_newer(self, source_ns: int | None) -> bool:
        return source_ns is not None and max(self.versions.values())[0] > source_ns

    def checked(self, source_ns: int | None) -> list[str]:
        """Refuses to lose anything or to undo newer work. Returns the warnings for the new file."""
        objections = self.objections + (unread_parts(self.findings, self.old) if self.old else [])
        if not objections and self.needs_times and self.is_newer(source_ns):
            objections = ["has other pixels and is newer"]
        if objections and not self.given.overwrite:
            problems = ", and ".join(dict.fromkeys(objections))
            raise SgiError(
                f"{self.path} {problems}, so it was left alone. Adding --overwrite accepts that."
            )
        return [f"{self.path} {warning}" for warning in sorted(self.warnings)]

    def _old_pictures(self) -> Iterator[Picture]:
        """An original is read as the flags would have shown it to an editor, without a crop."""
        shown = self.reading if self.format.is_ours else ReadSettings()
        settings = ReadSettings(
            errors="salvage", max_bytes=self.reading.max_bytes, raw=shown.raw, palette=shown.palette
        )
        try:
            if self.format.name not in ("EPS", "PDF"):  # These cannot be read.
                yield from verifying.read_back(self.path, settings, self.given, self.findings)
        except LimitError:
            raise
        except (SgiError, FileNotFoundError):  # One of four files may be missing.
            self.why_kept = None
            self.objections.append("would lose its contents, which cannot be read as an image")

    def _conformed(self, new: Picture) -> Picture:
        if (old := self.old) and old.origin:
            if old.origin.header().format == self.format.name:
                return conforming.like(old, new, self.given, self.warnings)
            self.objections.append("would lose its format")
        return new

    def _is_same(self, new: Picture, old: Picture | None) -> bool:
        if old:
            old, colors = verifying.as_stored(old, new.fields.get("maxval")), new.colors()
            if (
                look_alike(colors, old.samples)
                or (old.stored and look_alike(colors, old.stored()))
                # An editor may have added bits.
                or (
                    old.origin and look_alike(conforming.in_form(old, new, self.given), old.samples)
                )
            ):
                if self.given.json:  # Other flags may have made the file, so its own header counts.
                    palette = {"palette": True} if self.format.name == "scmi" else {}
                    self.tally.note(new, old.samples, dict(old.header) | palette)
                return True
        if self.given.verify or not self.format.goes_through_pillow:
            return False
        # A lossy file never holds the source's pixels, so see whether it would be written again.
        self.tally.add(new, data := outputs.encode(new, self.format))
        with open(self.path, "rb") as file:
            return _PDF_DATE.sub(b"", file.read(len(data) + 1)) == _PDF_DATE.sub(b"", data)

    def _put_back(self, new: Picture, old: Picture) -> Picture:
        """Notes what the new picture would do to an original. Returns the picture to write."""
        new = verifying.as_stored(new, dict(old.header).get("pixmax"))
        if self._is_same(new, old):
            return new
        stamp, now = stamps.stamp_of(new), stamps.checksum(stamps.unchanged(old))
        if stamp and not stamp.is_edited and stamp.source in (now, stamps.CROP):
            self.why_kept = self.why_kept and IS_UNEDITED
            return old
        self.why_kept = None
        self.objections += _lost(old.samples, new.samples)
        self.needs_times |= not stamp or stamp.source != now
        if stamp and stamp.source == stamps.CROP:
            self.objections.append("would lose the rows and columns that were not exported")
        elif stamp:
            is_own_work = stamp.is_edited and f"{stamp.text} {now};" in stamps.receipt_of(self.path)
            if stamp.source != now and not is_own_work:
                self.objections.append("is newer than this export, or is not its original")
            self.receipt += f"{stamp.text} {stamps.checksum(self._conformed(new).colors())};"
        return new


def _lost(old: Array, new: Array) -> Iterator[str]:
    before, after = fewest_channels(old).shape[2], fewest_channels(new).shape[2]
    if alpha_channel(before) and not alpha_channel(after):
        yield "would lose its transparency"
    if before >= 3 > after:
        yield "would lose its colour"
    if before > max(4, after):
        yield f"would lose {before - after} of its channels"
    if _has_low_bits(old) and not _has_low_bits(new):
        yield "would lose its low 8 bits"


def _has_low_bits(samples: Array) -> bool:
    """Editors widen 8 bits by repeating them, or by adding zeros."""
    return samples.dtype == UINT16 and bool((samples % 257).any() and (samples % 256).any())
