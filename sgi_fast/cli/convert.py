"""Convert images between SGI, Img, PNG, TIFF, PPM, NPY and more."""

import sys
import time
from argparse import ArgumentParser, Namespace
from collections import Counter
from contextlib import ExitStack, closing

from ..batch.tasks import for_each
from ..cores import usable_cores
from ..errors import SgiError
from ..findings import counted
from . import flags, foreign, outputs
from .conversion import Conversion, Done
from .destinations import Job, destination, jobs_of
from .inputs import Search
from .terminal import UsageError, progress, say

EXAMPLES = """
  sgi-fast convert textures/ -o png/
  sgi-fast convert archive/ -o tiff/ --to tiff --verify --skip-existing
  sgi-fast convert frames/ --to ppm -o - | ffmpeg -f image2pipe -i - film.mp4"""


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="PATH", help="a folder, a file, or - for a pipe")
    add("--to", metavar="FORMAT", help="png (default), tiff, ppm, npy, sgi, rgb.gz, img-rgb, ...")
    suffix = parser.add_mutually_exclusive_group().add_argument
    suffix("--keep-suffix", action="store_true", help="a.rgb gives a.rgb.png, not a.png")
    suffix("--drop-suffix", action="store_true", help="a.rgb.png gives a.rgb")
    existing = parser.add_mutually_exclusive_group().add_argument
    existing("--overwrite", action="store_true", help="replace files that exist")
    existing("--skip-existing", action="store_true", help="leave them, to resume a run")
    add("--verify", action="store_true", help="read each output back, and compare its samples")
    add("--dry-run", action="store_true", help="as --verbose, but write nothing")
    add("--no-sync", action="store_true", help="do not wait for each output to reach the disk")
    add("--effort", type=int, default=1, metavar="1-9", help="more gives smaller PNG and TIFF")
    add("--quality", type=int, metavar="1-100", help="of JPEG, or of WebP, which is then lossy")
    add("--layout", choices=["hwc", "chw"], default="hwc", help="the axes of NPY files")
    add("--workers", type=int, metavar="N", help="files at once (default: every core)")
    flags.add_options(parser)


def run(given: Namespace) -> bool:
    started = time.perf_counter()
    to = destination(given)
    _check_flags(given, to.format)
    conversion = Conversion(to, given)
    outputs.require_libraries(to.format)

    given.verbose |= given.dry_run
    search = Search(given, skipped_folder=given.output)
    search.log = sys.stderr if to.is_pipe else sys.stdout
    if to.format.is_ours:  # the other way round, a folder's PNG files are not ours to convert
        search.also = foreign.is_image
    with ExitStack() as files:
        jobs = jobs_of(search, to, given)
        conversion.prepare(jobs, files)
        # A pipe takes its images in order, and each as soon as it is ready.
        workers = 1 if to.is_pipe else given.workers or usable_cores()
        counts = _convert(conversion, jobs, workers, search)

    seconds = time.perf_counter() - started
    tally = (
        f"{counted(counts['converted'], 'file')}, {counts['skipped']} skipped, "
        f"{search.failed} failed, {search.passed_over} passed over"
    )
    files_rate, megabytes_rate = counts["converted"] / seconds, counts["bytes"] / 1e6 / seconds
    rates = f"{files_rate:.0f} files/s, {megabytes_rate:.1f} MB/s"
    if given.dry_run:
        say(f"dry run: would convert {tally}", search.log)
    else:
        say(f"converted {tally}, in {seconds:.2f} s: {rates} of pixels", search.log)
    return not search.failed


def _check_flags(given: Namespace, format: outputs.Format) -> None:
    if given.workers is not None and given.workers < 1:
        raise UsageError("--workers must be at least 1")
    if not 1 <= given.effort <= 9:
        raise UsageError("--effort must be from 1 to 9")
    if given.quality is not None and not 1 <= given.quality <= 100:
        raise UsageError("--quality must be from 1 to 100")
    if given.quality is not None and format.name not in ("JPEG", "WEBP", "AVIF"):
        raise UsageError(f"--quality is for JPEG, WebP and AVIF, not {format.name.upper()}")


def _convert(conversion: Conversion, jobs: list[Job], workers: int, search: Search) -> Counter[str]:
    counts: Counter[str] = Counter()

    def report(job: Job, done: Done) -> None:
        counts.update({"converted" if done.written else "skipped": 1, "bytes": done.size})
        for target in done.skipped:
            search.tell(f"{job.source.name}: skipped: {target} exists")
        for target in done.written:
            search.tell(f"{job.source.name}: written to {target}")

    due = []
    for job in jobs:
        try:
            if conversion.is_finished(job):
                report(job, Done([], [job.target]))
            else:
                due.append(job)
        except (SgiError, OSError) as error:
            search.fail(job.source.name, error)

    settings = conversion.reading
    sources = [job.source.source(settings.max_bytes) for job in due]
    outcomes = for_each(
        lambda n, source: conversion.run(due[n], source), sources, settings, workers
    )
    with closing(outcomes), progress(len(due)) as advance:
        for job, outcome in zip(due, outcomes, strict=True):
            if isinstance(outcome, BrokenPipeError):
                raise outcome
            if isinstance(outcome, Exception):
                search.fail(job.source.name, outcome)
            else:
                report(job, outcome)
            advance()
    return counts
