"""Convert SGI and Img files to PNG, TIFF and other common formats, and back."""

import time
from argparse import Namespace
from contextlib import closing

from ..unattended import signals_held
from .committing import convert_all
from .flags import add_arguments as add_arguments
from .jobs import jobs_of
from .outcomes import Outcome
from .record import Ledger
from .runs import Run

EXAMPLES = """
  sgi-fast convert plane -o png/
  sgi-fast convert png -o plane --update
  sgi-fast convert archive.tar -o tiff/ --to tiff --verify --json > record.jsonl"""


def run(given: Namespace) -> bool:
    started, run = time.perf_counter(), Run(given)
    ledger = Ledger(given, run.to)
    with closing(run), closing(ledger.rounds(all_at_once=not run.to.is_folder)) as rounds:
        try:
            for images in rounds:
                convert_all(run, jobs_of(images, run, ledger), ledger)
        except KeyboardInterrupt:
            with signals_held():
                for name in ledger.unfinished:  # The record must show that it is not complete.
                    stopped = "the run was stopped before all of it was searched."
                    ledger.record(Outcome(name, stopped))
            raise
    ledger.sum_up(time.perf_counter() - started)
    return ledger.is_success and bool(ledger.counts)
