"""--update to a folder: finds the SGI or Img file that each picture was exported from."""

import os
from collections import defaultdict
from functools import cache

from ...formats.signatures import FOREIGN_SUFFIXES
from ...search.kinds import kind_of
from ...search.sequences import stem_of
from ..inputs import Search, size_on_disk
from ..terminal import complain
from .destinations import Claims, Job, in_one_case
from .outputs import FOREIGN, Format


def is_in_place(job: Job, claims: Claims) -> bool:
    """Whether the output would lie beside its source."""
    source, target = os.path.dirname(job.name), os.path.dirname(job.target)
    return claims.identity(source) == claims.identity(target)


def redirected(jobs: list[Job], claims: Claims, search: Search) -> list[Job]:
    """The jobs of a run that either puts pictures back, or brings its exports up to date.

    Without --to, the sources say which. A folder that is its own output has both kinds of file,
    and its pictures may be anything, so it is exported unless --to asks for SGI or Img.
    """
    to, listing = search.given.to, cache(_files_by_export_name)
    pictures = {
        job: _originals(job, listing(os.path.dirname(job.target)))
        for job in jobs
        if size_on_disk(job.source.place) is not None and not kind_of(job.source.place).format
    }
    matched = [job for job, found in pictures.items() if found]
    has_only_pictures = len(pictures) == len(jobs) and not claims.targets
    if not to and not has_only_pictures and all(is_in_place(job, claims) for job in matched):
        if matched:
            complain("this updates the pictures beside the originals. --to sgi puts them back.")
        ignored = dict.fromkeys(job for job in pictures if not job.source.is_named)
        for job in ignored:
            search.pass_over(job.name, "the file is neither SGI nor Img")
        return [job for job in jobs if job not in ignored]

    kept = []
    for job in jobs:
        name, found = job.name, pictures.get(job, [])
        is_bystander = is_in_place(job, claims) or (job in pictures and not _export_name(job))
        if len(found) > 1:
            both = " and ".join(each.target for each in found)
            search.fail(name, f"{both} could each be its original. Give one of them as --output.")
        elif found:
            kept += found
        elif matched and is_bystander and not (job in pictures and job.source.is_named):
            search.pass_over(name, "it is no export of a file in the output folder")
        elif to:
            kept.append(job)
        else:
            problem = f"{os.path.dirname(job.target)} has no SGI or Img file that it was made from"
            search.fail(name, f"{problem}. --to sgi makes a new file, and --exclude leaves it out.")
    return kept


def _export_name(job: Job) -> str | None:
    """The picture's name without its suffix. An editor's backup, such as wing.png~, has none."""
    stem, suffix = os.path.splitext(os.path.basename(job.source.relative))
    return in_one_case(stem) if suffix.lower() in FOREIGN.keys() | FOREIGN_SUFFIXES else None


def _files_by_export_name(folder: str) -> dict[str | None, list[str]]:
    """wing.rgb is exported as wing.png, or with --keep-suffix as wing.rgb.png."""
    files: dict[str | None, list[str]] = defaultdict(list)
    for name in sorted(os.listdir(folder)) if os.path.isdir(folder) else ():
        for stem in {name, stem_of(name)}:
            files[in_one_case(stem)].append(os.path.join(folder, name))
    return files


def _originals(job: Job, files: dict[str | None, list[str]]) -> list[Job]:
    found = {}
    for path in filter(os.path.isfile, files[_export_name(job)]):
        if (kind := kind_of(path)).format:
            target = str((*kind.parts, path)[0])  # The four files of Img RGB are one original.
            format = Format(kind.format, os.path.splitext(target)[1])
            found[target] = Job(job.source, target, format, is_put_back=True)
    return list(found.values())
