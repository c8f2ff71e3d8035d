"""Gives the workers' partial files their names, and enters each input in the record.

Only the main thread renames an output, and it notes the output before it lets a signal through.
So the record lists every output that exists, however a worker or the run ends.
"""

import os
import time
from collections import deque
from collections.abc import Callable

from ...errors import SgiError
from ...output import targets
from ..terminal import cause_of, complain
from ..unattended import signals_held
from . import digests
from .destinations import ConvertJob
from .outcomes import EXISTS, Group, Outcome, Output, Pending
from .record import Ledger
from .updating import version_of

# The record is in the order of the inputs. But a line that lists new outputs waits no longer than
# this for a slower input before it, because SIGKILL would lose that line.
_MOST_DELAY_SECONDS = 1
_STOPPED = "the run was stopped before this file was finished."


class Committer:
    def __init__(
        self,
        jobs: list[ConvertJob],
        ledger: Ledger,
        partials: targets.Partials,
        advance: Callable[[], object],
    ) -> None:
        self.jobs, self.ledger, self.partials, self.advance = jobs, ledger, partials, advance
        self.given = ledger.given
        self.outcomes: dict[int, Outcome] = {}  # of the jobs that have begun and are not entered
        self.deadlines: deque[tuple[float, int]] = deque()
        self.is_entered = bytearray(len(jobs))
        self.next_in_order = 0

    def take(self, group: Group) -> None:
        """The whole group is already on its way to the disk, so each wait for it is short."""
        for number, step in group:
            if step.pending and not self.given.no_sync:
                try:
                    targets.sync_staged(step.pending.staged)
                except OSError as error:
                    _discard(step, cause_of(self._name(number), error))
        with signals_held():
            for number, step in group:
                self._add(number, step)
            self._enter_those_due()

    def record_the_rest(self) -> None:
        """After a stop, every input still gets its line, with the outputs that it has."""
        for number in range(self.next_in_order, len(self.jobs)):
            outcome = self.outcomes.get(number) or Outcome()
            if outcome.is_last:
                self._enter(number)
            elif not self.is_entered[number]:
                outcome.add(Outcome(failure=_STOPPED))
                self.ledger.record(self._name(number), outcome)

    def _name(self, number: int) -> str:
        return str(self.jobs[number].source.place)

    def _add(self, number: int, step: Outcome) -> None:
        outcome = self.outcomes.get(number)
        if outcome and outcome.failure is not None:  # An earlier output could not be committed.
            _discard(step, outcome.failure)
        if step.pending:
            try:
                self._commit(step, step.pending)
            except (OSError, SgiError) as error:
                _discard(step, cause_of(self._name(number), error))
        if outcome:
            outcome.add(step)
        else:
            self.outcomes[number] = step
        for warning in step.warnings:
            complain(f"warning: {self._name(number)}: {warning}")
        if step.is_last:
            self.advance()
            if self.given.json and self.outcomes[number].has_written:
                self.deadlines.append((time.monotonic() + _MOST_DELAY_SECONDS, number))

    def _commit(self, step: Outcome, pending: Pending) -> None:
        for path, version in pending.versions.items():
            if version_of(path) != version:
                raise SgiError(f"{path} was changed during the run. --overwrite replaces it.")
        try:
            targets.commit(
                pending.staged, pending.outdated, self.partials, replaces=pending.replaces
            )
        except FileExistsError as error:
            paths = [output.path for output in step.outputs]
            may_skip = self.given.skip_existing and not self.given.verify
            if not may_skip or not all(map(os.path.isfile, paths)):
                problem = f"{error.filename} appeared during the run"
                raise SgiError(f"{problem}. --overwrite replaces it.") from None
            _discard(step, None)
            sums = (digests.of_file(path) if self.given.json else None for path in paths)
            step.outputs = [
                Output(*each, why_kept=EXISTS) for each in zip(paths, sums, strict=True)
            ]

    def _enter_those_due(self) -> None:
        while self.next_in_order < len(self.jobs):
            if (outcome := self.outcomes.get(self.next_in_order)) and outcome.is_last:
                self._enter(self.next_in_order)
            if not self.is_entered[self.next_in_order]:
                break
            self.next_in_order += 1
        while self.deadlines and self.deadlines[0][0] < time.monotonic():
            if not self.is_entered[number := self.deadlines.popleft()[1]]:
                self._enter(number)

    def _enter(self, number: int) -> None:
        self.is_entered[number] = True
        self.ledger.enter(self._name(number), self.outcomes.pop(number))


def _discard(step: Outcome, failure: str | None) -> None:
    """Removes the step's partial files, and all that it says about them."""
    if step.pending:
        targets.remove(step.pending.staged.values())
        step.pending, step.outputs, step.changes, step.size = None, [], [], 0
    step.failure = failure or step.failure
