"""The command's one way to run in parallel, tried with plain functions."""

import multiprocessing
import os
import signal
from pathlib import Path

import pytest
from children import linux_only

from sgi_fast import SgiError
from sgi_fast.cli import workers


@pytest.fixture
def places(tmp_path):
    paths = [str(tmp_path / str(number)) for number in range(30)]
    for path in paths:
        Path(path).touch()
    return paths


def square_unless_seven(number):
    if number == 7:
        os.kill(os.getpid(), signal.SIGKILL)
    return number * number


@linux_only
def test_results_come_in_order_and_a_killed_worker_costs_one(places):
    results = list(workers.in_parallel(square_unless_seven, range(30), places, count=3))
    assert isinstance(results.pop(7)[1], SgiError)
    assert results == [(number, number * number) for number in range(30) if number != 7]


def test_no_worker_outlives_a_run_that_is_given_up(places):
    before = multiprocessing.active_children()
    results = workers.in_parallel(abs, range(30), places, count=2)
    assert next(results) == (0, 0)
    results.close()
    assert multiprocessing.active_children() == before


@linux_only
@pytest.mark.parametrize("reads_all", [True, False])
def test_files_are_fetched_before_their_turn_but_never_a_pipe(places, monkeypatch, reads_all):
    os.unlink(pipe := places[20])
    os.mkfifo(pipe)
    monkeypatch.setattr(workers.kernels.load(None), "read_ahead", (asked := []).append)
    results = workers.in_parallel(asked.count, places, places, count=1, reads_all=reads_all)
    assert [bool(count) for _, count in results] == [reads_all and x != pipe for x in places]
