"""Signals, races, lost terminals and killed workers."""

import ctypes
import errno
import gzip
import hashlib
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from children import linux_only, python, python_command
from handmade import four_files, noise, same, sgi, tar_of

from sgi_fast.cli.convert import storing, syncing

IMAGES = noise(40, 9, 9)
PRELUDE = """
    import os, signal, sys, time
    from sgi_fast import output
    from sgi_fast.cli import main
    from sgi_fast.cli import workers
    from sgi_fast.cli.convert import committing
    signal.signal(signal.SIGINT, signal.default_int_handler)
    def stage(change, staged, mark, stage=output.stage):
        stage(change, staged, mark)
        after_staging(os.path.basename(*staged))
    output.stage = stage
"""
# A process stalls with the partial file of one output, and says who it is.
STALLING = f"""{PRELUDE}
    workers._MOST_IN_CHUNK, committing._MOST_DELAY_SECONDS = 1, 0.01
    def after_staging(name):
        if name == "2.0003.npy":
            print(os.getpid(), file=sys.stderr, flush=True)
            time.sleep(300)
    sys.exit(main())
"""


@pytest.fixture
def folder(run, put):
    for number, image in enumerate(IMAGES):
        put(f"in/{number}.bw", sgi(image))


def wait_until(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")


def outputs():
    return {f"out/{name}" for name in os.listdir("out")}


def state_of(process):
    return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0]


def is_running(process):
    try:
        return state_of(process) != "Z"
    except OSError:
        return False


@contextmanager
def stalled(flags, finished):
    """Gives the command and the stalled worker, once so many outputs have their names."""
    Path("in/2.bw").write_bytes(sgi(IMAGES[2]) * 5)
    command = python_command(STALLING, *f"convert in -o out --to npy --json {flags}".split())
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, start_new_session=True, **pipes) as running:
        try:
            worker = int(running.stderr.readline())
            wait_until(lambda: sum("/." not in path for path in outputs()) == finished)
            assert any(path.startswith("out/.2.0003.") for path in outputs())
            yield running, worker
        finally:
            running.kill()


def assert_true_record(text, inputs):
    """Returns the lines by their inputs."""
    lines = [json.loads(line) for line in text.splitlines()]
    assert sorted(line["path"] for line in lines) == sorted(f"in/{n}.bw" for n in range(inputs))
    assert {output["path"] for line in lines for output in line["outputs"]} == outputs()
    return {line["path"]: line for line in lines}


@linux_only
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
# Only the command's own process names the first frames of a file before it has read the last.
@pytest.mark.parametrize(("workers", "converted", "frames"), [(2, 39, 0), (1, 2, 2)])
@pytest.mark.slow
def test_a_signal_leaves_a_true_record_and_nothing_else(folder, number, workers, converted, frames):
    with stalled(f"--workers {workers}", converted + frames) as (command, worker):
        command.send_signal(number)
        command.send_signal(number)  # A second signal must not cut the cleanup short.
        out, err = command.communicate(timeout=120)
    assert (err, command.returncode, is_running(worker)) == ("", 128 + number, False)
    lines = assert_true_record(out, 40)
    assert sum(line["status"] == "converted" for line in lines.values()) == converted
    assert (lines["in/2.bw"]["status"], len(lines["in/2.bw"]["outputs"])) == ("failed", frames)


@linux_only
def test_a_file_whose_worker_was_killed_is_tried_again_alone(folder):
    with stalled("--workers 2", 39) as (command, worker):
        assert worker != command.pid
        os.kill(worker, signal.SIGKILL)
        os.kill(int(command.stderr.readline()), signal.SIGTERM)
        out, err = command.communicate(timeout=120)
    assert ("39 files, 0 skipped, 1 failed" in err, "in/2.bw: the process" in err) == (True, True)
    assert assert_true_record(out, 40)["in/2.bw"]["outputs"] == []


@linux_only
def test_the_run_outlives_any_number_of_killed_workers(folder):
    script = f"""{PRELUDE}
    workers._MOST_IN_CHUNK = 3
    def after_staging(name):
        if "5.npy" in name:
            os.kill(os.getpid(), signal.SIGKILL)
    assert main("convert in -o out --to npy --json --workers 2".split()) == 1
    """
    lines = assert_true_record(python(script), 40)
    failed = {path for path, line in lines.items() if line["status"] == "failed"}
    assert failed == {"in/5.bw", "in/15.bw", "in/25.bw", "in/35.bw"}


@linux_only
def test_workers_end_with_a_killed_command_whose_record_did_not_wait_for_a_slow_file(folder):
    with stalled("--workers 2", 39) as (command, worker):
        listed = {json.loads(command.stdout.readline())["path"] for _ in range(39)}
        command.kill()
        wait_until(lambda: not is_running(worker))
    assert listed == {f"in/{number}.bw" for number in range(40) if number != 2}


@linux_only
@pytest.mark.parametrize("hook", ["before", "after_in_parent"])
def test_a_signal_while_workers_start_stops_the_run(folder, hook):
    script = f"""{PRELUDE}
    after_staging = id
    os.register_at_fork({hook}=lambda: [os.kill(os.getpid(), signal.SIGTERM) for _ in range(9)])
    print(main("convert in -o out --to npy --workers 4".split()))
    """
    assert python(script) == "143"


@linux_only
def test_a_signal_that_python_swallowed_still_stops_the_run(folder):
    script = f"""{PRELUDE}
    class Finalizer:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)
    after_staging = lambda name: Finalizer()
    print(main("convert in -o out --to npy --workers 1 --include [0-2].bw".split()))
    """
    assert python(script) == "143"
    assert outputs() == {"out/0.npy"}


@linux_only
def test_a_run_with_sigchld_ignored_succeeds(folder):
    script = f"""{PRELUDE}
    after_staging = id
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    assert main("convert in -o out --to npy --workers 8".split()) == 0
    """
    python(script)
    assert_all_converted()


@linux_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_in_a_terminals_foreground_the_command_dies_of_the_signal(folder, number):
    script = f"""{PRELUDE}
    os.close(os.open(os.ttyname(os.openpty()[1]), os.O_RDWR))  # This makes it our terminal.
    after_staging = lambda name: signal.raise_signal({int(number)})
    sys.exit(main())
    """
    line = "convert in/0.bw -o out/ --to npy --workers 1"
    command = python_command(script, *line.split())
    assert subprocess.run(command, start_new_session=True).returncode == -number
    assert outputs() == set()


def test_spawned_workers_do_what_forked_ones_do(folder):
    script = """
        import sys
        from sgi_fast.cli import main
        from sgi_fast.cli import workers
        workers._START_METHOD = "spawn"
        sys.exit(main("convert in -o out --to npy --json --verify --rows 0:9 --workers 2".split()))
    """
    assert_true_record(python(script), 40)
    assert_all_converted()


def assert_all_converted():
    same(np.stack([np.load(f"out/{number}.npy") for number in range(40)]), IMAGES)


def answering(number):
    def call(*arguments):
        raise OSError(number, os.strerror(number))

    return call


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize(("name", "rival"), [("x.npy", "x.npy"), ("x.a", "x.b")])
def test_a_file_that_appears_during_the_run_is_not_replaced(
    run, put, monkeypatch, after_staging, has_links, name, rival
):
    put("x.rgb", sgi(noise(4, 4, 3)))
    if not has_links:
        monkeypatch.setattr(os, "link", answering(errno.EPERM))
    after_staging(lambda _: put(f"out/{rival}", b"theirs"))
    done = run(f"convert x.rgb -o out/{name} --json")
    assert (done.status, f"{rival} appeared during the run" in done.err) == (1, True)
    assert (outputs(), Path("out", rival).read_bytes()) == ({f"out/{rival}"}, b"theirs")
    assert json.loads(done.out)["outputs"] == []


def test_a_file_that_appears_is_skipped_on_request(run, put, after_staging):
    put("x.rgb", sgi(IMAGES[0]))
    after_staging(lambda _: put("out/x.npy", b"theirs"))
    done = run("convert x.rgb -o out/x.npy --skip-existing --json")
    assert "0 files, 1 skipped, 0 failed" in done.err
    assert (outputs(), Path("out/x.npy").read_bytes()) == ({"out/x.npy"}, b"theirs")
    assert json.loads(done.out)["outputs"][0]["sha256"] == hashlib.sha256(b"theirs").hexdigest()


def test_an_img_image_that_appears_with_another_compression_is_not_removed(run, put, monkeypatch):
    def appear_and_plan(*arguments, plan=storing.plan_write):
        four_files("out/x", noise(1, 1, 3))
        return plan(*arguments)

    put("x.rgb", sgi(noise(4, 4, 3)))
    os.mkdir("out")
    monkeypatch.setattr(storing, "plan_write", appear_and_plan)
    done = run("convert x.rgb -o out/x.a.gz")
    assert (done.status, "appeared during the run" in done.err) == (1, True)
    assert outputs() == {f"out/x.{letter}" for letter in "argb"}


def test_a_stop_is_recorded_for_an_archive_that_was_not_searched_to_its_end(run, put, monkeypatch):
    def stop(descriptor):
        raise KeyboardInterrupt

    put("a.tgz", gzip.compress(tar_of(map(sgi, IMAGES))))
    monkeypatch.setattr("sgi_fast.search.spool.ROOM", 2000)
    monkeypatch.setattr("sgi_fast.cli.convert.committing.sync", stop)
    done = run("convert a.tgz -o out --to npy --json --workers 1")
    *members, last = map(json.loads, done.out.splitlines())
    assert 0 < len(members) < len(IMAGES)
    assert (done.status, last["path"], last["status"]) == (130, "a.tgz", "failed")


@linux_only
def test_a_signal_that_also_ends_the_reader_still_gives_its_status(folder):
    with stalled("--workers 1", 4) as (command, _):
        command.stdout.close()
        command.send_signal(signal.SIGTERM)
        assert command.wait(timeout=120) == 143


@linux_only
def test_a_file_that_cannot_be_synced_gets_no_name(run, folder, monkeypatch):
    def fsync(descriptor):
        if "/.7.npy" in os.readlink(f"/proc/self/fd/{descriptor}"):
            raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr(os, "fsync", fsync)
    done = run("convert in -o out --to npy --json")
    assert "Input/output error" in assert_true_record(done.out, 40)["in/7.bw"]["reason"]
    assert (done.status, "out/7.npy" in outputs(), "out/39.npy" in outputs()) == (1, False, True)


@linux_only
def test_in_a_group_every_file_is_synced_before_it_takes_its_name(run, folder, monkeypatch):
    def fsync(descriptor):
        with open("synced", "a") as log:  # The workers do this.
            print(os.fstat(descriptor).st_ino, os.readlink(f"/proc/self/fd/{descriptor}"), file=log)

    monkeypatch.setattr(os, "fsync", fsync)
    assert run("convert in -o out --to npy --workers 2").status == 0
    synced = dict(line.split(" ", 1) for line in Path("synced").read_text().splitlines())
    assert set(synced) == {str(os.stat(path).st_ino) for path in outputs()}
    assert [name.endswith("-partial") for name in synced.values()] == [True] * 40


@linux_only
@pytest.mark.parametrize("fails", [False, True])
def test_a_large_group_is_synced_with_one_call_before_it_is_named(run, folder, monkeypatch, fails):
    if not os.major(os.stat(".").st_dev):
        pytest.skip("the temporary folder is not on a disk")
    library, covered, alone = ctypes.CDLL(None), set(), []

    def syncfs(descriptor):
        if fails:
            return -1
        covered.update(os.stat(path).st_ino for path in outputs() if path.endswith("-partial"))
        return library.syncfs(descriptor)

    monkeypatch.setattr(syncing, "_MANY", 3)
    monkeypatch.setattr(ctypes, "CDLL", lambda name: SimpleNamespace(syncfs=syncfs))
    monkeypatch.setattr(os, "fsync", lambda file: alone.append(os.fstat(file)))
    assert run("convert in -o out --to npy --workers 1").status == 0
    assert covered | {each.st_ino for each in alone} == {os.stat(x).st_ino for x in outputs()}
    assert (len(alone) == 40) == fails


@linux_only
@pytest.mark.parametrize("closed", [">&- 2>&-", "<&- >&-", "2>&-", ">/dev/full 2>&1"])
@pytest.mark.slow
def test_a_run_finishes_without_its_output(folder, closed):
    Path("in/warns.bw").write_bytes(sgi(IMAGES[0]) + b"junk")
    for line in ("convert in -o out --to npy -v", "sheet in/1.bw -o s.png"):
        command = f"{sys.executable} -m sgi_fast {line} {closed}"
        assert subprocess.run(command, shell=True, capture_output=True).returncode == 0
    assert_all_converted()


@linux_only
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


@linux_only
def test_a_program_that_calls_main_gets_its_handlers_back(run, folder):
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    before = list(map(signal.getsignal, numbers))
    assert run("convert in -o out --to npy").status == 0
    assert list(map(signal.getsignal, numbers)) == before


@linux_only
def test_the_frames_of_a_live_pipe_get_their_names_as_they_come(run):
    line = "convert - -o out/%d.npy"
    command = [sys.executable, "-m", "sgi_fast", *line.split()]
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0) as running:
        running.stdin.write(b"".join(map(sgi, IMAGES[:4])))
        wait_until(lambda: os.path.exists("out/3.npy"))
    assert (running.returncode, len(outputs())) == (0, 4)


@linux_only
@pytest.mark.parametrize("output", ["-", "/dev/stdout"])
def test_a_signal_ends_a_run_whose_reader_has_stalled(folder, monkeypatch, output):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    script = f"""{PRELUDE}
    from contextlib import suppress
    os.set_blocking(1, False)
    with suppress(BlockingIOError):
        while True:  # Fill the pipe, which nobody reads.
            os.write(1, b".")
    os.set_blocking(1, True)
    def write_stream(stream, data, write=output.write_stream):
        print(file=sys.stderr, flush=True)
        write(stream, data)
    output.write_stream = write_stream
    sys.exit(main())
    """
    command = python_command(script, *f"convert in --to ppm -o {output}".split())
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, start_new_session=True, **pipes) as running:
        try:
            running.stderr.readline()
            # After that line, the command sleeps only when it waits for room in the pipe.
            wait_until(lambda: state_of(running.pid) == "S")
            running.terminate()
            assert running.wait(timeout=120) == 143
        finally:
            running.kill()
