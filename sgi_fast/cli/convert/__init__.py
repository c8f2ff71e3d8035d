"""Convert images between SGI, Img, PNG, TIFF, PPM, NPY and more."""

import sys
import time
from argparse import Namespace
from contextlib import ExitStack, closing
from itertools import chain

from ...search.entries import Found
from ...search.sequences import gaps_among
from ...system.cores import usable_cores
from ...system.threads import STUCK_SECONDS, divide, ordered_map
from ..terminal import complain, progress
from . import flags, outputs
from .conversion import Conversion
from .destinations import Job, destination, jobs_of
from .flags import add_arguments as add_arguments
from .processes import Helpers
from .record import Ledger

EXAMPLES = """
  sgi-fast convert textures/ -o png/
  sgi-fast convert archive.tar -o tiff/ --to tiff --verify --json > record.jsonl
  sgi-fast convert 'shot.%04d.sgi' --to ppm -o - | ffmpeg -f image2pipe -i - film.mp4"""
_MOST_AT_ONCE = 16  # files that a helper process is sent


def run(given: Namespace) -> bool:
    started = time.perf_counter()
    to = destination(given)
    flags.check(given, to)
    given.verbose |= given.dry_run
    with ExitStack() as stack:
        conversion = stack.enter_context(closing(Conversion(to, given)))
        outputs.load_libraries(to.format)
        ledger = Ledger(given, to, sys.stderr if to.is_pipe or given.json else sys.stdout)
        # A pipe takes its images in order, and each as soon as it is ready.
        workers = 1 if to.is_pipe else given.workers or usable_cores()
        for images in stack.enter_context(closing(ledger.rounds(all_at_once=not to.is_folder))):
            if to.is_pipe:
                _warn_of_gaps(images)
            jobs = jobs_of(images, to, conversion.claims, ledger)
            _convert(conversion, jobs, workers, ledger)
    ledger.sum_up(time.perf_counter() - started)
    return not ledger.failed and not ledger.has_left_all_out


def _warn_of_gaps(images: list[Found]) -> None:
    for sequence, gaps in gaps_among(images):
        complain(f"warning: {sequence} lacks frames {gaps}, so the output jumps there.")


def _convert(conversion: Conversion, jobs: list[Job], workers: int, ledger: Ledger) -> None:
    with closing(Helpers(conversion, jobs, workers)) as helpers:
        # Short runs of files spare the messages, and leave no worker with a long tail.
        at_once = min(_MOST_AT_ONCE, len(jobs) // (32 * workers)) if helpers.processes else 1
        runs = [list(range(len(jobs))[part]) for part in divide(len(jobs), at_once)]
        outcomes = ordered_map(helpers.run, runs, workers, ahead=len(runs), patience=STUCK_SECONDS)
        with closing(outcomes), progress(len(jobs)) as advance:
            for job, outcome in zip(jobs, chain.from_iterable(outcomes), strict=True):
                ledger.enter(str(job.source.place), outcome)
                advance()
