"""Decides where each image is written, and refuses images whose outputs would do harm."""

import os
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterable

from ...formats.signatures import FOREIGN_SUFFIXES
from ...search.entries import Found
from ...search.kinds import kind_of
from ...search.paths import split_at_archive
from ...search.sequences import stem_of
from ...sources.members import Member
from ..inputs import Search
from ..terminal import UsageError, complain
from . import member_names, originals, outputs
from .destinations import Claims, Job, in_one_case
from .numbering import frame_numbers, warn_of_gaps
from .outputs import Format
from .runs import Run


def jobs_of(images: list[Found], run: Run, search: Search) -> list[Job]:
    """A job for each image that can be written. The search is told why the others fail."""
    given, to, claims = run.given, run.to, run.claims
    if to.numbers:
        if len(given.sources) == 1 and all(image.frame for image in images):
            images = list(dict.fromkeys(images))  # A list such as 1-10,10-20 names a frame twice.
        numbered = zip(images, frame_numbers(images), strict=True)
        jobs = [Job(image, to.numbers.name(n), to.format) for image, n in numbered]
    elif to.is_folder:
        jobs = [job for image in images if (job := _mirrored_job(image, to.format, search))]
    # A member such as all.zip/tape1 looks like one file until the search finds an archive.
    elif len(images) > 1 and not (to.is_pipe and to.format.can_be_piped):
        raise UsageError(f"several images need a folder, and --output {given.output} is none")
    else:
        warn_of_gaps(images)
        claims.add_sources(images)
        return [Job(image, given.output, to.format) for image in images]
    if to.puts_back:
        jobs = originals.redirected(jobs, claims, search)
        images = [job.source for job in jobs]
    claims.add_sources(images)
    if given.drop_suffix and to.is_folder:
        jobs = [job for job in jobs if _is_its_old_name(job, claims, search)]
    return _without_clashes(jobs, claims, search)


def _mirrored_job(image: Found, format: Format, search: Search) -> Job | None:
    given, name = search.given, str(image.place)
    relative = image.relative if given.keep_suffix else stem_of(image.relative)
    if not given.drop_suffix:
        relative += format.suffix
    if isinstance(image.place, Member):
        if member_names.leads_outside(image.relative) or member_names.leads_outside(relative):
            search.fail(name, "its name would lead outside the output folder.")
            return None
        if os.name == "nt":
            wanted, relative = relative.replace("/", os.sep), member_names.for_windows(relative)
            if relative != wanted:
                complain(f"warning: {name}: Windows cannot store that name, so it is {relative}.")
        # Converting a folder in place would need a folder with the very name of an archive.
        if given.enter_archives and (
            file := split_at_archive(os.path.join(given.output, relative))
        ):
            problem = f"{file[0]} is a file, and cannot be its folder"
            search.fail(name, f"{problem}. Choose another --output.")
            return None
    return Job(image, os.path.join(given.output, relative), format)


def _is_its_old_name(job: Job, claims: Claims, search: Search) -> bool:
    """Whether --drop-suffix gives back a name that a file of this format had.

    The pattern *.*.png also matches logo.v2.png and photo.jpg.png, which were never SGI files.
    """
    target, format, name = job.target, job.format.name, job.name
    if (implied := outputs.by_suffix(target)) and implied.name == format:
        return True
    if os.path.lexists(target):
        is_misnamed = not os.path.isfile(target) or kind_of(target).format != format
    elif originals.is_in_place(job, claims):
        search.pass_over(name, f"there is no {target} to update")
        return False
    else:
        is_misnamed = os.path.splitext(target)[1].lower() in FOREIGN_SUFFIXES
    if is_misnamed:
        search.fail(name, f"{target} is no {format.upper()} file. --exclude leaves it out.")
    return not is_misnamed


def _without_clashes(jobs: list[Job], claims: Claims, search: Search) -> list[Job]:
    """Refuses the images that would get the same output, or whose output is another source."""
    rivals: dict[str, list[Found]] = defaultdict(list)
    landings = [claims.identity(job.target) for job in jobs]
    for job, landing in zip(jobs, landings, strict=True):
        rivals[landing].append(job.source)
    kept = []
    for job, landing in zip(jobs, landings, strict=True):
        others = (other for other in rivals[landing] if other is not job.source)
        if rival := next(others, None) or claims.targets.get(landing):
            clash = f"and so would {rival.place}. {_advice(job, rival, search.given)}"
        elif claims.sources.get(landing, job.source) is not job.source:
            clash = "which is another source. Choose another --output."
        else:
            claims.targets[landing] = job.source
            kept.append(job)
            continue
        search.fail(job.name, f"it would be written to {job.target}, {clash}")
    return kept


def _advice(job: Job, rival: Found, given: Namespace) -> str:
    """Names a flag only if that flag would give the two images different outputs."""
    if job.is_put_back:
        return "--exclude leaves one of them out."
    both = job.source, rival
    # --enter-archives adds an archive's name to the paths of its images, unless they were named.
    archives = ("" if each.is_named else getattr(each.place, "archive", "") for each in both)
    if _differ(map(os.path.basename, archives)) and not given.enter_archives:
        return "--enter-archives writes each archive's images under its own name."
    if _differ(each.relative for each in both) and not given.keep_suffix and not given.drop_suffix:
        return "--keep-suffix keeps more of each name."
    return "Convert them to different folders."


def _differ(names: Iterable[str]) -> bool:
    stored = member_names.for_windows if os.name == "nt" else str
    return len({in_one_case(stored(name)) for name in names}) > 1
