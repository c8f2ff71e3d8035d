"""imwrite_batch when the disk fills up, and when Ctrl-C or a fork comes while the workers write."""

import os

import pytest
from children import posix_only, python

pytestmark = posix_only


@pytest.mark.parametrize("side", [400, 999])
def test_a_full_disk_leaves_the_old_file_and_those_after_it(tmp_path, side):
    for name in "3.rgb", "4.rgb":
        (tmp_path / name).write_bytes(b"old")
    script = """
        import resource, signal, sys, numpy as np, sgi_fast
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
        images = [np.zeros((side, side), "u1") for side in (9, 9, int(sys.argv[1]), 9, 9)]
        try:
            sgi_fast.imwrite_batch("%d.rgb", images, workers=2, compression="none")
        except OSError as error:
            print(error)
    """
    assert "(2 images were written before this error): '3.rgb'" in python(
        script, side, cwd=tmp_path
    )
    sizes = {name: os.path.getsize(tmp_path / name) for name in os.listdir(tmp_path)}
    assert sizes == {"1.rgb": 512 + 81, "2.rgb": 512 + 81, "3.rgb": 3, "4.rgb": 3}


@pytest.mark.parametrize("pause", [0, 0.2])  # while a worker starts, and once all are idle
def test_a_child_that_the_generator_forks_leaves_the_files_alone(tmp_path, pause):
    script = """
        import os, signal, sys, time, numpy as np, sgi_fast
        def frames():
            for number in range(12):
                if number == 6:
                    time.sleep(float(sys.argv[1]))
                    if not os.fork():
                        signal.alarm(60)
                        sys.exit()
                    assert os.wait()[1] == 0
                yield np.zeros((300, 300), "u1")
        sgi_fast.imwrite_batch("%d.rgb", frames(), workers=2)
    """
    python(script, pause, cwd=tmp_path)
    assert set(os.listdir(tmp_path)) == {f"{number}.rgb" for number in range(1, 13)}


def test_a_worker_that_nobody_waits_for_finishes_its_file(tmp_path):
    script = """
        import os, signal, threading, numpy as np, sgi_fast
        from concurrent.futures import ThreadPoolExecutor
        from sgi_fast import output
        has_begun, has_returned, real = threading.Event(), threading.Event(), output.stage
        def stage(*arguments):
            has_begun.set()
            has_returned.wait(60)
            real(*arguments)
        def frames():
            yield np.zeros((300, 300), "u1")
            has_begun.wait()
            raise KeyboardInterrupt
        def second_interrupt(pool, wait, shutdown=ThreadPoolExecutor.shutdown):
            shutdown(pool, wait=False)
            raise KeyboardInterrupt
        output.stage, ThreadPoolExecutor.shutdown = stage, second_interrupt
        try:
            sgi_fast.imwrite_batch("%d.rgb", frames(), workers=2)
        except KeyboardInterrupt:
            has_returned.set()
        for thread in threading.enumerate()[1:]:
            thread.join()
        print(os.listdir())
    """
    assert python(script, cwd=tmp_path) == "['1.rgb']"


def test_a_batch_is_written_while_the_interpreter_exits(tmp_path):
    script = """
        import atexit, numpy as np, sgi_fast
        atexit.register(sgi_fast.imwrite_batch, "%d.rgb", np.zeros((3, 300, 300), "u1"), workers=2)
    """
    python(script, cwd=tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["1.rgb", "2.rgb", "3.rgb"]
