"""Signals, lost terminals and killed helpers."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from children import linux_only, python_command
from handmade import noise, same, sgi

pytestmark = linux_only
IMAGES = noise(40, 9, 9)
# The write of one file stops before its rename, and says so.
STALLING = """
    import os, signal, sys, time
    from sgi_fast.cli import main
    from sgi_fast.output import replacing
    signal.signal(signal.SIGINT, signal.default_int_handler)
    def sync(descriptor):
        if "/.2.npy" in os.readlink(f"/proc/self/fd/{descriptor}"):
            print(os.getpid(), flush=True)
            time.sleep(300)
    replacing.sync = sync
    sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture
def folder(run, put):
    for number, image in enumerate(IMAGES):
        put(f"in/{number}.bw", sgi(image))


def stalled(flags):
    command = python_command(STALLING, *f"convert in -o out --to npy {flags}".split())
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.mark.parametrize("flags", ["--workers 1", "--workers 2", "--workers 2 --include ?.bw"])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_leaves_no_partial_file_and_no_process(folder, flags, number):
    with stalled(flags) as command:
        writer = int(command.stdout.readline())
        assert any(name.startswith(".2.npy") for name in os.listdir("out"))
        command.send_signal(number)
        assert (command.communicate(timeout=120)[1], command.returncode) == ("", 128 + number)
    assert not os.path.exists(f"/proc/{writer}")
    assert [name for name in os.listdir("out") if name.startswith(".")] == []


def test_a_killed_helper_fails_its_one_file(folder):
    with stalled("--workers 2") as command:
        helper = int(command.stdout.readline())
        assert helper != command.pid
        os.kill(helper, signal.SIGKILL)
        out, err = command.communicate(timeout=120)
    assert ("39 files, 0 skipped, 1 failed" in out, "in/2.bw: the process" in err) == (True, True)


def assert_all_converted():
    same(np.stack([np.load(f"out/{number}.npy") for number in range(40)]), IMAGES)


@pytest.mark.parametrize("closed", [">&- 2>&-", "<&- >&-", "2>&-", ">/dev/full 2>&1"])
def test_a_run_finishes_without_its_output(folder, closed):
    Path("in/warns.bw").write_bytes(sgi(IMAGES[0], replace={0: [0]}))
    for line in ("convert in -o out --to npy -v", "sheet in/1.bw -o s.png"):
        command = f"{sys.executable} -m sgi_fast {line} {closed}"
        assert subprocess.run(command, shell=True, capture_output=True).returncode == 0
    assert_all_converted()


def test_a_run_finishes_after_its_terminal_has_gone(folder):
    os.mkfifo("last")
    leader, follower = os.openpty()
    line = "convert last in -o out --to npy -v --json --workers 1"
    command = [sys.executable, "-m", "sgi_fast", *line.split()]
    with subprocess.Popen(command, stdout=follower, stderr=follower) as running:
        os.close(follower)
        with open("last", "wb") as fifo:  # which waits until the run has begun
            os.close(leader)
            running.send_signal(signal.SIGHUP)
            fifo.write(sgi(IMAGES[0]))
    assert running.returncode == 0
    assert_all_converted()


def test_a_program_that_calls_main_gets_its_handlers_back(run, folder):
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    before = list(map(signal.getsignal, numbers))
    assert run("convert in -o out --to npy").status == 0
    assert list(map(signal.getsignal, numbers)) == before


def test_the_commands_go_on_without_threads_or_processes(run, folder, monkeypatch):
    def no_thread(thread):
        raise RuntimeError("can't start new thread")

    def no_process():
        raise BlockingIOError

    monkeypatch.setattr(threading.Thread, "start", no_thread)
    monkeypatch.setattr(os, "fork", no_process)
    assert run("sheet in -o s.png").status == run("convert in -o out --to npy").status == 0
    assert_all_converted()
