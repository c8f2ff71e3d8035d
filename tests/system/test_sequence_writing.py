"""imwrite_batch when the disk fills up, and when Ctrl-C comes at any moment."""

import os

import pytest
from children import posix_only, python

pytestmark = posix_only


@pytest.mark.parametrize("side", [400, 999])  # in a group, and alone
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


@pytest.mark.parametrize("side", [8, 800])
def test_an_interrupt_leaves_exactly_the_first_files(tmp_path, side):
    script = """
        import itertools, os, random, signal, sys, threading, time, numpy as np, sgi_fast
        side = int(sys.argv[1])
        sgi_fast.imwrite_batch("%d.rgb", np.zeros((1, 2, 2), "u1"))
        os.remove("1.rgb")
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        random.seed(0)
        for trial in range(int(sys.argv[2])):
            def frames():
                signal.setitimer(signal.ITIMER_REAL, random.uniform(0.001, 0.02))
                for number in itertools.count():
                    yield np.full((side, side), number % 256, "u1")
            try:
                sgi_fast.imwrite_batch("%d.rgb", frames(), workers=3, start=0)
            except KeyboardInterrupt:
                pass
            names = os.listdir()
            assert set(names) == {f"{number}.rgb" for number in range(len(names))}, names
            for number in range(len(names)):
                assert sgi_fast.imread(f"{number}.rgb")[0, 0] == number % 256
                os.remove(f"{number}.rgb")
        for thread in threading.enumerate()[1:]:
            thread.join(60)
        print(threading.active_count(), os.listdir())
    """
    assert python(script, side, 30, cwd=tmp_path) == "1 []"


@pytest.mark.parametrize("pause", [0, 0.2])  # while a worker starts, and once all are idle
def test_a_child_that_the_generator_forks_leaves_the_files_alone(tmp_path, pause):
    script = """
        import os, signal, sys, time, numpy as np, sgi_fast
        def frames():
            for number in range(80):
                if number == 32:
                    time.sleep(float(sys.argv[1]))
                    if not os.fork():
                        signal.alarm(60)
                        sys.exit()
                    assert os.wait()[1] == 0
                yield np.zeros((8, 8), "u1")
        sgi_fast.imwrite_batch("%d.rgb", frames(), workers=2)
    """
    python(script, pause, cwd=tmp_path)
    assert set(os.listdir(tmp_path)) == {f"{number}.rgb" for number in range(1, 81)}
