"""Runs the jobs, gives their partial files their names, and enters each input in the record.

Only the command's own process renames an output, and it notes the output before it lets a signal
through. So the record lists every output that exists, however a worker or the run ends.
"""

import os
from argparse import Namespace
from functools import partial

from ... import output
from ...errors import SgiError
from ..terminal import cause_of, complain, progress
from ..unattended import signals_held
from ..workers import in_parallel
from . import digests
from .conversion import Conversion
from .destinations import Job
from .outcomes import EXISTS, Outcome, Output, Pending
from .record import Ledger
from .runs import Run
from .syncing import sync
from .updating import version_of

_MOST_DELAY_SECONDS = 1  # for which a slow input holds back the outputs and lines of later ones


def convert_all(run: Run, jobs: list[Job], ledger: Ledger) -> None:
    unfinished = dict(enumerate(Outcome(job.name) for job in jobs))
    results = in_parallel(
        partial(_converted, run),
        list(zip(jobs, unfinished.values(), strict=True)),
        [job.source.place for job in jobs],
        count=1 if run.to.is_pipe else run.given.workers,  # A pipe takes its images in order.
        most_delay=_MOST_DELAY_SECONDS,
        finish=partial(_sync, run.given),
        reads_all=run.given.verify or not run.given.skip_existing,
    )
    try:
        with progress(len(jobs)) as advance:
            for index, result in results:
                with signals_held():
                    name = unfinished.pop(index).name
                    outcome = result if isinstance(result, Outcome) else Outcome(name, str(result))
                    _settle(run.given, outcome)
                    ledger.enter(outcome)
                    advance()
    finally:
        with signals_held():
            results.close()
            for outcome in unfinished.values():
                outcome.fail("the run was stopped before this file was finished.")
                ledger.record(outcome)


def _converted(run: Run, item: tuple[Job, Outcome]) -> Outcome:
    job, outcome = item
    try:
        for _ in Conversion(run, job, outcome).steps():
            if os.getpid() == run.process:  # The frames of an endless pipe cannot wait for its end.
                _sync(run.given, [outcome])
                with signals_held():
                    _settle(run.given, outcome)
                if outcome.failure:
                    break
    except BrokenPipeError:
        raise
    except Exception as error:
        outcome.failure = cause_of(job.name, error)
    return outcome


def _sync(given: Namespace, outcomes: list[Outcome]) -> None:
    """Waits once for all their partial files, which is much faster than once for each."""
    try:
        if not given.no_sync:
            sync(dict(item for each in outcomes for item in each.staged().items()))
    except OSError as error:  # Then none of them is known to be on the disk.
        for outcome in filter(Outcome.staged, outcomes):
            outcome.fail(cause_of(outcome.name, error))


def _settle(given: Namespace, outcome: Outcome) -> None:
    try:
        for pending in outcome.waiting:
            outcome.outputs.append(_committed(given, pending))
        outcome.waiting = []
    except (OSError, SgiError) as error:
        outcome.fail(cause_of(outcome.name, error))
    for warning in outcome.warnings[outcome.shown :]:
        complain(f"warning: {outcome.name}: {warning}")
        outcome.shown += 1


def _committed(given: Namespace, pending: Pending) -> Output:
    made, staged, outdated, versions = pending
    for path, version in versions.items():
        if version_of(path) != version and not given.overwrite:
            raise SgiError(f"{path} was changed during the run. --overwrite replaces it.")
    try:
        if staged:
            output.commit(staged, outdated, replaces=given.overwrite or bool(versions))
    except FileExistsError as error:
        if not given.skip_existing or given.verify or not all(map(os.path.isfile, made.files)):
            problem = f"{error.filename} appeared during the run. --overwrite replaces it."
            raise SgiError(problem) from None
        output.remove(staged.values())
        return Output({path: digests.of_file(path) for path in made.files}, EXISTS)
    return made
