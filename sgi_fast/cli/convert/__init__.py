"""Convert SGI and Img files to PNG, TIFF and other common formats, and back."""

import sys
import time
from argparse import Namespace
from contextlib import ExitStack, closing

from ...search.entries import Found
from ...search.gaps import gaps_among
from ...threads import usable_cores
from ..terminal import complain, progress
from ..unattended import signals_held
from . import flags, outputs, workers
from .committing import Committer
from .conversion import Conversion
from .destinations import ConvertJob, destination, jobs_of
from .flags import add_arguments as add_arguments
from .record import Ledger

EXAMPLES = """
  sgi-fast convert textures/ -o png/
  sgi-fast convert archive.tar -o tiff/ --to tiff --verify --json > record.jsonl
  sgi-fast convert plane -o plane --to sgi --include '*.*.png' --drop-suffix --update"""


def run(given: Namespace) -> bool:
    started = time.perf_counter()
    flags.check_suffix(given)
    to = destination(given)
    flags.check(given, to)
    # With --update, lines about skipped files would bury the few files that have changed.
    given.verbose |= given.dry_run and not given.update
    with ExitStack() as stack:
        conversion = stack.enter_context(closing(Conversion(to, given)))
        with signals_held():  # An interrupted import would end in an ImportError.
            outputs.load_libraries(to.format)
        ledger = Ledger(given, to, sys.stderr if to.is_pipe or given.json else sys.stdout)
        rounds = stack.enter_context(closing(ledger.rounds(all_at_once=not to.is_folder)))
        try:
            for images in rounds:
                if to.is_pipe:
                    _warn_of_gaps(images)
                _convert(conversion, jobs_of(images, to, conversion.claims, ledger), ledger)
        except KeyboardInterrupt:
            with signals_held():
                ledger.record_unfinished()
            raise
    ledger.sum_up(time.perf_counter() - started)
    return ledger.is_success


def _warn_of_gaps(images: list[Found]) -> None:
    for sequence, gaps in gaps_among(images):
        complain(f"warning: {sequence} lacks {gaps}, so the output jumps there.")


def _convert(conversion: Conversion, jobs: list[ConvertJob], ledger: Ledger) -> None:
    """The workers write partial files. This thread alone names them and keeps the record."""
    groups = workers.run(conversion, jobs, conversion.given.workers or usable_cores())
    with progress(len(jobs)) as advance:
        committer = Committer(jobs, ledger, conversion.partials, advance)
        try:
            for group in groups:
                committer.take(group)
        except BaseException:
            with signals_held():
                groups.close()
                conversion.partials.abandon()
                committer.record_the_rest()
            raise
