"""Where each image goes, and which images may not go there."""

import os
import sys
from argparse import Namespace
from collections import defaultdict
from typing import NamedTuple

from ..errors import SgiError
from ..formats.signatures import FOREIGN_SUFFIXES
from ..output import targets
from ..streams import wrappers
from . import outputs
from .inputs import Input, Search
from .kinds import kind_of
from .outputs import Format
from .terminal import UsageError, require

_VIDEO = (".mp4", ".mov", ".mkv", ".avi", ".webm", ".m4v", ".mpg", ".mpeg", ".mxf", ".ogv", ".wmv")


class Job(NamedTuple):
    source: Input
    target: str


class Destination(NamedTuple):
    format: Format
    is_folder: bool = False
    is_pipe: bool = False


def destination(given: Namespace) -> Destination:
    output, asked = given.output, outputs.by_name(given.to) if given.to else None
    is_one = len(given.sources) == 1 and not os.path.isdir(given.sources[0])
    if given.drop_suffix and not asked:
        raise UsageError("--drop-suffix needs --to, which says what format to write")
    if os.path.isdir(output) or output.endswith(("/", os.sep)):
        return Destination(asked or outputs.by_name("png"), is_folder=True)
    if output.lower().endswith(_VIDEO):
        raise UsageError(
            "sgi-fast writes no video. Pipe the frames to FFmpeg: sgi-fast convert FRAMES "
            f"--to ppm -o - | ffmpeg -f image2pipe -i - {output}"
        )
    implied = outputs.by_suffix(output)
    if implied and asked and is_one and implied.name != asked.name:
        if (implied.name, asked.name) != ("img-rgb", "sgi"):  # an SGI alpha mask is NAME.a too
            raise UsageError(f"--to {given.to} and --output {output} name different formats")
        implied = Format("sgi", implied.suffix)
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


def jobs_of(search: Search, to: Destination, given: Namespace) -> list[Job]:
    if not to.is_folder:
        return [Job(source, given.output) for source in search]
    jobs = [Job(source, _mirrored(source, to.format, given)) for source in search]
    if given.drop_suffix:
        jobs = [job for job in jobs if _is_its_old_name(job, to.format, search)]
    return _without_clashes(jobs, search)


def _mirrored(source: Input, format: Format, given: Namespace) -> str:
    name = source.relative
    if not given.keep_suffix:
        name = wrappers.split_suffix(name)[0]
        stem, suffix = os.path.splitext(name)
        name = name if suffix[1:].isdigit() else stem  # frame.0001 has a number, not a suffix
    return os.path.join(given.output, name if given.drop_suffix else name + format.suffix)


def numbered(target: str, number: int) -> str:
    """film.png gives film.0001.png."""
    unwrapped, wrapper = wrappers.split_suffix(target)
    stem, suffix = os.path.splitext(unwrapped)
    return f"{stem}.{number:04}{suffix}{wrapper}"


def _is_its_old_name(job: Job, format: Format, search: Search) -> bool:
    """logo.v2.png and photo.jpg.png match *.*.png too, and were never SGI files."""
    implied, name = outputs.by_suffix(job.target), job.source.name
    if implied and implied.name == format.name:
        return True
    if os.path.lexists(job.target):
        is_misnamed = kind_of(job.target).format != format.name
    else:
        is_misnamed = os.path.splitext(job.target)[1].lower() in FOREIGN_SUFFIXES
        if identity(os.path.dirname(job.target)) == identity(os.path.dirname(name)):
            search.pass_over(name, f"there is no {job.target} to update")
            return False
    if is_misnamed:
        problem = f"{job.target} is no {format.name.upper()} file. --exclude leaves it out."
        search.fail(name, SgiError(problem))
    return not is_misnamed


def identity(path: str) -> str:
    path = os.path.realpath(path)
    return path.casefold() if sys.platform in ("win32", "darwin") else path


def _without_clashes(jobs: list[Job], search: Search) -> list[Job]:
    """Refuses the images that would land on one name, or on another source."""
    claims: dict[str, list[Input]] = defaultdict(list)
    landings = [identity(job.target) for job in jobs]
    for job, landing in zip(jobs, landings, strict=True):
        claims[landing].append(job.source)
    sources = {identity(file): job.source for job in jobs for file in job.source.files}
    kept = []
    for (source, target), landing in zip(jobs, landings, strict=True):
        if rival := next((other for other in claims[landing] if other is not source), None):
            clash = f"it would be written to {target}, and so would {rival.name}"
        elif sources.get(landing, source) is not source:
            clash = f"it would be written to {target}, which is another source"
        else:
            kept.append(Job(source, target))
            continue
        search.fail(source.name, SgiError(f"{clash}. --keep-suffix keeps more of each name."))
    return kept
