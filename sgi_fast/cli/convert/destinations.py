"""Decides where each image is written, and refuses images whose outputs would do harm."""

import os
import sys
from argparse import Namespace
from collections import defaultdict
from typing import NamedTuple

from ...formats.signatures import FOREIGN_SUFFIXES
from ...output import targets
from ...search import gaps, sequences
from ...search.entries import Found
from ...search.kinds import kind_of
from ...search.paths import split_at_archive
from ...streams import compressed
from ...streams.members import Member
from ..inputs import Search, is_one_file
from ..terminal import UsageError, complain, require
from . import member_names, outputs
from .outputs import Destination, Format

_VIDEO = (".mp4", ".mov", ".mkv", ".avi", ".webm", ".m4v", ".mpg", ".mpeg", ".mxf", ".ogv", ".wmv")


class ConvertJob(NamedTuple):
    source: Found
    target: str


def destination(given: Namespace) -> Destination:
    """Whether --output is a folder, a pattern, a pipe or one file, and which format it takes."""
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
    if numbers and not implied and (not asked or _is_part_of_a_word(numbers, given)):
        numbers = None
    if implied and asked and (is_one or numbers) and implied.name != asked.name:
        if (implied.name, asked.name) != ("img-rgb", "sgi"):  # An SGI alpha mask is NAME.a too.
            raise UsageError(f"--to {given.to} and --output {output} name different formats")
        implied = Format("sgi", implied.suffix)
    if numbers and (format := implied or asked):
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
        require("PIL")  # Pillow may know the suffix.
        raise UsageError(f"--output {output}: unknown suffix; give --to, or end a folder with /")
    format = (implied if is_file else None) or asked or outputs.by_name("png")
    return Destination(format, is_folder=not is_file)


def _is_part_of_a_word(pattern: sequences.Pattern, given: Namespace) -> bool:
    """C#.NET and take## are names of folders, while shot.## and shot#### are patterns.

    Someone who gives the sources as a numbered pattern means the output as a pattern too.
    """
    if any(sequences.is_input_pattern(source) for source in given.sources):
        return False
    is_hash = given.output.removeprefix(pattern.before).startswith("#")
    return is_hash and pattern.digits <= 2 and pattern.before[-1:].isalnum()


class Claims:
    """The files that a run reads and the files that it will write, each under its real path."""

    def __init__(self) -> None:
        self.real_folders: dict[str, str] = {}
        self.sources: dict[str, Found | None] = {}  # An archive or a palette has None.
        self.targets: dict[str, str] = {}  # Each has the name of its source.
        self.images: dict[str, Found] = {}  # the sources themselves, by their targets

    def identity(self, path: str) -> str:
        folder, name = os.path.split(path)
        if name in ("", ".", "..") or os.path.islink(path):
            real = os.path.realpath(path)
        else:
            if folder not in self.real_folders:
                self.real_folders[folder] = os.path.join(os.path.realpath(folder), "")
            real = self.real_folders[folder] + name
        return _in_one_case(real)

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


def jobs_of(
    images: list[Found], to: Destination, claims: Claims, search: Search
) -> list[ConvertJob]:
    """A job for each image that can be written. The search is told why the others fail."""
    given = search.given
    claims.add_sources(images)
    if to.numbers:
        jobs = _numbered_jobs(images, to.numbers, to.is_one_file, given)
    elif not to.is_folder:
        # A member such as all.zip/tape1 looks like one file until the search finds an archive.
        if len(images) > 1 and not (to.is_pipe and to.format.can_be_piped):
            raise UsageError(f"several images need a folder, and --output {given.output} is none")
        return [ConvertJob(image, given.output) for image in images]
    else:
        jobs = [job for image in images if (job := _mirrored_job(image, to.format, search))]
    if given.drop_suffix and to.is_folder:
        jobs = [job for job in jobs if _is_its_old_name(job, to.format, claims, search)]
    return _without_clashes(jobs, claims, search)


def _numbered_jobs(
    images: list[Found], pattern: sequences.Pattern, is_one_file: bool, given: Namespace
) -> list[ConvertJob]:
    """The frames of one sequence keep their numbers. Any other images are counted from 1."""
    if len(given.sources) == 1 and all(image.frame for image in images):
        images = list(dict.fromkeys(images))  # A list such as 1-10,10-20 names a frame twice.
    frames = list(filter(None, gaps.numbers_of(images)))
    numbers = [frame.number for frame in frames]
    is_sequence = len({os.path.abspath(frame.sequence) for frame in frames}) == 1
    if not is_sequence or len(set(numbers)) < len(images):
        numbers = list(range(1, len(images) + 1))
    return list(map(ConvertJob, images, map(pattern.name, numbers)))


def _is_named(image: Found, given: Namespace) -> bool:
    """A glob that happens to match only one file does not name it."""
    return isinstance(image.place, Member) or image.place == given.sources[0]


def _mirrored_job(image: Found, format: Format, search: Search) -> ConvertJob | None:
    given, name = search.given, str(image.place)
    relative = image.relative if given.keep_suffix else sequences.stem_of(image.relative)
    if not given.drop_suffix:
        relative += format.suffix
    if not isinstance(image.place, Member):
        return ConvertJob(image, os.path.join(given.output, relative))
    if member_names.leads_outside(image.relative) or member_names.leads_outside(relative):
        search.fail(name, "its name would lead outside the output folder.")
        return None
    if os.name == "nt":
        wanted, relative = relative.replace("/", os.sep), member_names.for_windows(relative)
        if relative != wanted:
            complain(f"warning: {name}: Windows cannot store that name, so it becomes {relative}.")
    if given.enter_archives and (file := _file_in_the_way(given.output, relative)):
        search.fail(name, f"{file} is a file, and cannot be its folder. Choose another --output.")
        return None
    return ConvertJob(image, os.path.join(given.output, relative))


def _file_in_the_way(output: str, relative: str) -> str | None:
    """Converting a folder in place would need a folder with the very name of an archive."""
    split = split_at_archive(os.path.join(output, relative))
    return split[0] if split else None


def numbered(target: str, number: int) -> str:
    """The name for one image of a multi-image file: shot.png gives shot.0001.png."""
    plain, compression_suffix = compressed.split_suffix(target)
    stem, suffix = os.path.splitext(plain)
    return f"{stem}.{number:04}{suffix}{compression_suffix}"


def _is_its_old_name(job: ConvertJob, format: Format, claims: Claims, search: Search) -> bool:
    """Whether --drop-suffix gives back a name that a file of this format had.

    The pattern *.*.png also matches logo.v2.png and photo.jpg.png, which were never SGI files.
    """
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


def _without_clashes(jobs: list[ConvertJob], claims: Claims, search: Search) -> list[ConvertJob]:
    """Refuses the images that would get the same output, or whose output is another source."""
    rivals: dict[str, list[Found]] = defaultdict(list)
    landings = [claims.identity(job.target) for job in jobs]
    for job, landing in zip(jobs, landings, strict=True):
        rivals[landing].append(job.source)
    kept = []
    for job, landing in zip(jobs, landings, strict=True):
        name = str(job.source.place)
        others = (other for other in rivals[landing] if other is not job.source)
        if rival := next(others, None) or claims.images.get(landing):
            clash = f"and so would {rival.place}. {_advice(job.source, rival, search.given)}"
        elif claims.sources.get(landing, job.source) is not job.source:
            clash = "which is another source. Choose another --output."
        else:
            claims.targets[landing], claims.images[landing] = name, job.source
            kept.append(job)
            continue
        search.fail(name, f"it would be written to {job.target}, {clash}")
    return kept


def _advice(image: Found, rival: Found, given: Namespace) -> str:
    """Names a flag only if that flag would give the two images different outputs."""
    archives = {_archive_name(image), _archive_name(rival)}
    if len(archives) > 1 and not given.enter_archives:
        return "--enter-archives writes each archive's images under its own name."
    stored = member_names.for_windows if os.name == "nt" else str
    differ = _in_one_case(stored(image.relative)) != _in_one_case(stored(rival.relative))
    if differ and not given.keep_suffix and not given.drop_suffix:
        return "--keep-suffix keeps more of each name."
    return "Convert them to different folders."


def _archive_name(image: Found) -> str | None:
    """The folder that --enter-archives would add to the image's output."""
    if isinstance(image.place, Member) and not image.is_named:
        return _in_one_case(os.path.basename(image.place.archive))
    return None


def _in_one_case(path: str) -> str:
    """Windows and macOS ignore letter case, unless they are set up otherwise."""
    return path.casefold() if sys.platform in ("win32", "darwin") else path
