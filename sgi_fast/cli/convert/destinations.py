"""Where each image goes, and which images may not go there."""

import os
import re
import sys
from argparse import Namespace
from collections import defaultdict
from typing import NamedTuple

from ...formats.signatures import FOREIGN_SUFFIXES
from ...output import targets
from ...search import sequences
from ...search.entries import Found
from ...search.kinds import kind_of
from ...streams import wrappers
from ...streams.members import Member
from ..inputs import Search, is_one_file
from ..terminal import UsageError, require
from . import outputs
from .outputs import Destination, Format

_VIDEO = (".mp4", ".mov", ".mkv", ".avi", ".webm", ".m4v", ".mpg", ".mpeg", ".mxf", ".ogv", ".wmv")
_UNSAFE_NAME = re.compile(r"(^|[/\\])\.\.([/\\]|$)|^\\|\0|^$" + ("|:" if os.name == "nt" else ""))


class Job(NamedTuple):
    source: Found
    target: str


def destination(given: Namespace) -> Destination:
    output, asked = given.output, outputs.by_name(given.to) if given.to else None
    if given.drop_suffix and not asked:
        raise UsageError("--drop-suffix needs --to, which says what format to write")
    if os.path.isdir(output) or output.endswith(("/", os.sep)):
        return Destination(asked or outputs.by_name("png"), is_folder=True)
    if output.lower().endswith(_VIDEO):
        raise UsageError(
            "sgi-fast writes no video. Pipe the frames to FFmpeg: sgi-fast convert FRAMES "
            f"--to ppm -o - | ffmpeg -f image2pipe -i - {output}"
        )
    is_one, implied = is_one_file(given), outputs.by_suffix(output)
    numbers = sequences.output_pattern(output)
    if implied and asked and (is_one or numbers) and implied.name != asked.name:
        if (implied.name, asked.name) != ("img-rgb", "sgi"):  # an SGI alpha mask is NAME.a too
            raise UsageError(f"--to {given.to} and --output {output} name different formats")
        implied = Format("sgi", implied.suffix)
    if numbers:
        if not (format := implied or asked):
            raise UsageError(f"--output {output}: unknown suffix; give --to")
        return Destination(format, numbers=numbers, is_one_file=is_one)
    is_device = os.path.exists(output) and not os.path.isfile(output)
    if output == "-" or output.startswith(targets.OPEN_DESCRIPTORS) or is_device:
        format = implied or asked
        if not is_one and not (format and format.can_be_piped):
            raise UsageError(
                "several images need a folder, or for a pipe --to ppm, pam, png or sgi"
            )
        return Destination(format or outputs.by_name("png"), is_pipe=True)
    is_file = os.path.exists(output) or bool(implied and (is_one or not asked))
    if is_file and not is_one:
        raise UsageError(f"several images need a folder, and --output {output} names one file")
    if is_one and not asked and not is_file and os.path.splitext(output)[1]:
        require("PIL")  # which may know the suffix
        raise UsageError(f"--output {output}: unknown suffix; give --to, or end a folder with /")
    format = (implied if is_file else None) or asked or outputs.by_name("png")
    return Destination(format, is_folder=not is_file)


class Claims:
    """The files that a run reads, and those that it is going to write, whatever they are called."""

    def __init__(self) -> None:
        self.real_folders: dict[str, str] = {}
        self.sources: dict[str, Found | None] = {}  # None for what is no image, as an archive
        self.targets: dict[str, str] = {}  # with the name of each one's source

    def identity(self, path: str) -> str:
        folder, name = os.path.split(path)
        if name in ("", ".", "..") or os.path.islink(path):
            real = os.path.realpath(path)
        else:
            if folder not in self.real_folders:
                self.real_folders[folder] = os.path.join(os.path.realpath(folder), "")
            real = self.real_folders[folder] + name
        return real.casefold() if sys.platform in ("win32", "darwin") else real

    def add_sources(self, images: list[Found]) -> None:
        archives = set()
        for image in images:
            for part in image.parts:
                if isinstance(part, Member):
                    archives.add(part.archive)
                else:
                    self.sources[self.identity(part)] = image
        self.sources.update(dict.fromkeys(map(self.identity, archives)))

    def is_source(self, path: str) -> bool:
        return self.identity(path) in self.sources


def jobs_of(images: list[Found], to: Destination, claims: Claims, search: Search) -> list[Job]:
    given = search.given
    claims.add_sources(images)
    if to.numbers:
        jobs = list(map(Job, images, map(to.numbers.name, _numbers(images))))
    elif not to.is_folder:
        return [Job(image, given.output) for image in images]
    else:
        safe = [image for image in images if _stays_inside(image, search)]
        jobs = [Job(image, _mirrored(image, to.format, given)) for image in safe]
    if given.drop_suffix and to.is_folder:
        jobs = [job for job in jobs if _is_its_old_name(job, to.format, claims, search)]
    return _without_clashes(jobs, claims, search)


def _numbers(images: list[Found]) -> list[int]:
    """The frames of one sequence keep their numbers. Anything else is counted from 1."""
    frames = [frame for image in images if (frame := sequences.frame_of(str(image.place)))]
    numbers = [frame.number for frame in frames]
    is_sequence = len({frame.sequence for frame in frames}) == 1
    if is_sequence and len(set(numbers)) == len(images):
        return numbers
    return list(range(1, len(images) + 1))


def _stays_inside(image: Found, search: Search) -> bool:
    if isinstance(image.place, Member) and _UNSAFE_NAME.search(image.relative):
        search.fail(str(image.place), "its name would lead outside the output folder.")
        return False
    return True


def _mirrored(source: Found, format: Format, given: Namespace) -> str:
    name = source.relative
    if not given.keep_suffix:
        name = wrappers.split_suffix(name)[0]
        stem, suffix = os.path.splitext(name)
        name = name if suffix[1:].lstrip("-").isdigit() else stem  # frame.0001 has no suffix
    return os.path.join(given.output, name if given.drop_suffix else name + format.suffix)


def numbered(target: str, number: int) -> str:
    """film.png gives film.0001.png."""
    unwrapped, wrapper = wrappers.split_suffix(target)
    stem, suffix = os.path.splitext(unwrapped)
    return f"{stem}.{number:04}{suffix}{wrapper}"


def _is_its_old_name(job: Job, format: Format, claims: Claims, search: Search) -> bool:
    """logo.v2.png and photo.jpg.png match *.*.png too, and were never SGI files."""
    implied, name = outputs.by_suffix(job.target), str(job.source.place)
    if implied and implied.name == format.name:
        return True
    if os.path.lexists(job.target):
        is_misnamed = not os.path.isfile(job.target) or kind_of(job.target).format != format.name
    else:
        is_misnamed = os.path.splitext(job.target)[1].lower() in FOREIGN_SUFFIXES
        if claims.identity(os.path.dirname(job.target)) == claims.identity(os.path.dirname(name)):
            search.pass_over(name, f"there is no {job.target} to update")
            return False
    if is_misnamed:
        search.fail(
            name, f"{job.target} is no {format.name.upper()} file. --exclude leaves it out."
        )
    return not is_misnamed


def _without_clashes(jobs: list[Job], claims: Claims, search: Search) -> list[Job]:
    """Refuses the images that would land on one name, or on another source."""
    rivals: dict[str, list[Found]] = defaultdict(list)
    landings = [claims.identity(job.target) for job in jobs]
    for job, landing in zip(jobs, landings, strict=True):
        rivals[landing].append(job.source)
    kept = []
    for job, landing in zip(jobs, landings, strict=True):
        name = str(job.source.place)
        others = (str(other.place) for other in rivals[landing] if other is not job.source)
        if rival := next(others, None) or claims.targets.get(landing):
            clash = f"and so would {rival}"
        elif claims.sources.get(landing, job.source) is not job.source:
            clash = "which is another source"
        else:
            claims.targets[landing] = name
            kept.append(job)
            continue
        advice = "--keep-suffix keeps more of each name."
        search.fail(name, f"it would be written to {job.target}, {clash}. {advice}")
    return kept
