"""What imwrite does to the file system."""

import os
import signal
import stat
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from children import linux_only, posix_only, python, python_command
from handmade import picture, same

import sgi_fast

pytestmark = posix_only
IMAGE = picture(20, 30)
# The limit on a file's size stands in for a full disk. Left to its default, its signal kills.
LIMITED = """
    import resource, signal, sys, numpy, sgi_fast
    write = sgi_fast.imwrite
    signal.signal(signal.SIGXFSZ, getattr(signal, sys.argv[2]))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
    try:
        write(sys.argv[1], numpy.zeros((999, 999, 3), "u1"), compression="none")
    except OSError as error:
        print(error)
"""


@pytest.mark.parametrize("name", ["x.rgb", "x.a"])
def test_a_full_disk_leaves_the_old_image(tmp_path, name):
    sgi_fast.imwrite(tmp_path / name, IMAGE)
    before = sorted(tmp_path.iterdir())
    assert f"'{tmp_path}/x." in python(LIMITED, tmp_path / name, "SIG_IGN")
    assert sorted(tmp_path.iterdir()) == before
    same(sgi_fast.imread(tmp_path / name), IMAGE)


@pytest.mark.parametrize("name", ["x.rgb", "x.a"])
def test_a_kill_in_mid_write_leaves_the_old_image(tmp_path, name):
    sgi_fast.imwrite(tmp_path / name, IMAGE)
    killed = subprocess.run(python_command(LIMITED, tmp_path / name, "SIG_DFL"))
    assert killed.returncode == -signal.SIGXFSZ
    same(sgi_fast.imread(tmp_path / name), IMAGE)


def test_permissions_and_symlinks(tmp_path):
    real, link = tmp_path / "real.rgb", tmp_path / "link.rgb"
    link.symlink_to("real.rgb")
    umask = os.umask(0o027)
    try:
        sgi_fast.imwrite(link, IMAGE[:1])
        assert stat.S_IMODE(real.stat().st_mode) == 0o640
        real.chmod(0o606)
        sgi_fast.imwrite(link, IMAGE)
    finally:
        os.umask(umask)
    assert stat.S_IMODE(real.stat().st_mode) == 0o606
    assert link.is_symlink()
    same(sgi_fast.imread(real), IMAGE)


def test_a_fifo_is_written_to_and_read_from(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    image = picture(300, 400)
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(sgi_fast.imread, fifo)
        sgi_fast.imwrite(fifo, image)
        same(reading.result(), image)
    assert fifo.is_fifo()


@linux_only
def test_a_device_is_written_to():
    leader, follower = os.openpty()  # a device of our own, should it ever be replaced
    try:
        sgi_fast.imwrite(os.ttyname(follower), IMAGE[:1, :1])
        assert os.read(leader, 2) == b"\x01\xda"
    finally:
        os.close(leader)
        os.close(follower)


def test_an_error_names_the_target(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent/x\.rgb'"):
        sgi_fast.imwrite(tmp_path / "absent/x.rgb", IMAGE)
    with pytest.raises(IsADirectoryError):
        sgi_fast.imwrite(tmp_path, IMAGE)


def test_planes_that_are_links_to_one_file_are_refused(tmp_path):
    sgi_fast.imwrite(tmp_path / "x.a", IMAGE[:, :, [0, 0, 0]])
    (tmp_path / "x.g").unlink()
    (tmp_path / "x.g").symlink_to("x.r")
    with pytest.raises(sgi_fast.SgiError, match="same file"):
        sgi_fast.imwrite(tmp_path / "x.a", IMAGE)
    same(sgi_fast.imread(tmp_path / "x.a"), IMAGE[:, :, [0, 0, 0]])
    assert len(list(tmp_path.iterdir())) == 4


def test_another_hard_link_keeps_the_old_image(tmp_path):
    sgi_fast.imwrite(tmp_path / "x.rgb", IMAGE)
    (tmp_path / "link.rgb").hardlink_to(tmp_path / "x.rgb")
    sgi_fast.imwrite(tmp_path / "x.rgb", IMAGE[:1])
    same(sgi_fast.imread(tmp_path / "link.rgb"), IMAGE)
