"""What imwrite does to the file system."""

import contextlib
import errno
import itertools
import os
import shutil
import signal
import stat
import struct
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from children import linux_only, posix_only, python, python_command
from handmade import picture, same

import sgi_fast
from sgi_fast import output
from sgi_fast.cli.convert.committing import sync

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


def acl(*entries):
    """As Linux stores it: a version, and then a tag, the rights and a user for each entry."""
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


@linux_only
def test_the_acl_and_extended_attributes_are_carried_over(tmp_path):
    # User 4321 may write, and the group may only read, though the mode's group bits say more.
    rights = acl((1, 6, -1), (2, 6, 4321), (4, 4, -1), (16, 6, -1), (32, 0, -1))
    for name in ("listed.rgb", "plain.rgb"):
        sgi_fast.imwrite(tmp_path / name, IMAGE)
    try:
        os.setxattr(tmp_path / "listed.rgb", "system.posix_acl_access", rights)
        os.setxattr(tmp_path / "listed.rgb", "user.origin", b"tape 7")
    except OSError:
        pytest.skip("this file system has no ACLs")
    os.setxattr(tmp_path, "system.posix_acl_default", rights)
    for name in ("listed.rgb", "plain.rgb"):
        sgi_fast.imwrite(tmp_path / name, ~IMAGE)
    assert os.getxattr(tmp_path / "listed.rgb", "system.posix_acl_access") == rights
    assert os.getxattr(tmp_path / "listed.rgb", "user.origin") == b"tape 7"
    assert "system.posix_acl_access" not in os.listxattr(tmp_path / "plain.rgb")


def answering(number):
    def call(*arguments, **options):
        raise OSError(number, os.strerror(number))

    return call


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOTSUP])
def test_a_file_system_that_can_do_little(tmp_path, monkeypatch, number):
    (path := tmp_path / "x.rgb").write_bytes(b"old")
    for name in ("chmod", "chown", "fsync", "link", "listxattr", "utime"):
        monkeypatch.setattr(os, name, answering(number), raising=False)
    output.stage(output.Change({str(path): b"new"}), staged := {})
    sync(staged)
    with pytest.raises(FileExistsError):
        output.commit(staged, replaces=False)
    output.commit(staged)
    monkeypatch.setattr(os, "replace", answering(number))
    with pytest.raises(OSError, match=r"refuses to rename.*x\.rgb"):
        sgi_fast.imwrite(path, IMAGE)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"new"]


@pytest.mark.parametrize(("blocks", "is_written"), [(3, True), (99, False)])
def test_a_replace_that_a_scanner_blocks_is_tried_again(tmp_path, monkeypatch, blocks, is_written):
    real, tries = os.replace, itertools.count()

    def replace(*paths):
        if next(tries) < blocks:
            (error := PermissionError(errno.EACCES, "in use")).winerror = 32
            raise error
        real(*paths)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    with contextlib.nullcontext() if is_written else pytest.raises(PermissionError):
        sgi_fast.imwrite(tmp_path / "x.rgb", IMAGE)
    assert os.listdir(tmp_path) == ["x.rgb"] * is_written


@linux_only
def test_an_acl_that_names_an_unknown_user_is_refused_with_the_cause(tmp_path, monkeypatch):
    """In a rootless container, the kernel answers EINVAL for a user that is not mapped."""
    sgi_fast.imwrite(path := tmp_path / "x.rgb", IMAGE)
    rights = acl((1, 6, -1), (2, 6, 1234), (4, 4, -1), (16, 6, -1), (32, 4, -1))
    try:
        os.setxattr(path, "system.posix_acl_access", rights)
    except OSError:
        pytest.skip("this file system has no ACLs")
    monkeypatch.setattr(os, "setxattr", answering(errno.EINVAL))
    with pytest.raises(OSError, match=r"ACL .* unknown here.* Delete the old file.*x\.rgb"):
        sgi_fast.imwrite(path, ~IMAGE)
    same(sgi_fast.imread(path), IMAGE)
    assert os.listdir(tmp_path) == ["x.rgb"]


def test_nobody_else_can_open_the_partial_file_of_a_private_one(tmp_path):
    (path := tmp_path / "x.rgb").write_bytes(b"old")
    path.chmod(0o600)
    modes = []

    def look(sink):
        modes.extend(stat.S_IMODE(each.stat().st_mode) for each in tmp_path.iterdir())

    umask = os.umask(0)
    try:
        output.write(output.Change({str(path): look}))
    finally:
        os.umask(umask)
    assert modes == [0o600, 0o600]


@pytest.mark.parametrize(
    "error", [OSError(errno.EIO, "failed"), KeyboardInterrupt()], ids=["error", "interrupt"]
)
@pytest.mark.parametrize("is_after", [False, True])
@pytest.mark.parametrize(
    ("has_old", "failing"), [*((False, n) for n in range(4)), *((True, n) for n in range(8))]
)
def test_a_failed_write_of_four_files_changes_nothing(
    tmp_path, monkeypatch, has_old, failing, is_after, error
):
    if has_old:
        sgi_fast.imwrite(tmp_path / "x.a", IMAGE[:5])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    real, renames = os.replace, itertools.count()

    def rename(*paths, **options):
        is_failing = next(renames) == failing
        if is_after or not is_failing:
            real(*paths, **options)
        if is_failing:
            raise error

    monkeypatch.setattr(os, "replace", rename)
    with pytest.raises(type(error)):
        sgi_fast.imwrite(tmp_path / "x.a", IMAGE)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_failure_at_the_last_of_four_files_leaves_none_of_the_others(tmp_path):
    def fail(sink):
        raise OSError(errno.ENOSPC, "full")

    files = {str(tmp_path / f"x.{letter}"): b"new" for letter in "rgb"}
    with pytest.raises(OSError, match=r"full.*x\.a"):
        output.write(output.Change(files | {str(tmp_path / "x.a"): fail}))
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("names", [["x.rgb"], ["x.a", "x.r", "x.g", "x.b"]])
def test_a_name_that_is_taken_after_staging_is_not_replaced_unless_asked(tmp_path, names):
    change = output.Change({str(tmp_path / name): b"ours" for name in names})
    output.stage(change, staged := {})
    (rival := tmp_path / names[-1]).write_bytes(b"theirs")
    with pytest.raises(FileExistsError) as caught:
        output.commit(staged, replaces=False)
    assert (caught.value.filename, rival.read_bytes()) == (str(rival), b"theirs")
    rival.unlink()
    output.commit(staged, replaces=False)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == dict.fromkeys(
        names, b"ours"
    )


def test_sync_waits_for_each_file(tmp_path, monkeypatch):
    output.stage(output.Change({str(tmp_path / name): b"new" for name in "ab"}), staged := {})
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append(os.fstat(file).st_ino))
    sync(staged)
    assert synced == [os.stat(partial).st_ino for partial in staged.values()]
    monkeypatch.setattr(os, "fsync", answering(errno.EIO))
    with pytest.raises(OSError, match=f"{tmp_path / 'a'}'"):
        sync(staged)


@pytest.mark.parametrize("name", ["x.rgb", "x.a"])
def test_a_replaced_file_gets_a_new_time(tmp_path, name):
    sgi_fast.imwrite(path := tmp_path / name, IMAGE)
    os.utime(path, (1000, 1000))
    sgi_fast.imwrite(path, IMAGE)
    assert path.stat().st_mtime > 1000


def test_a_group_that_cannot_be_kept_does_not_pass_its_rights_to_another(tmp_path, monkeypatch):
    sgi_fast.imwrite(path := tmp_path / "x.rgb", IMAGE)
    real = os.stat

    def with_another_group(name, **options):
        status = real(name, **options)
        return (
            os.stat_result((*status[:5], 4321, *status[6:]))
            if name == str(path) and not options
            else status
        )

    path.chmod(0o664)
    with monkeypatch.context() as patch:
        patch.setattr(os, "stat", with_another_group)
        patch.setattr(os, "chown", answering(errno.EPERM))
        sgi_fast.imwrite(path, IMAGE)
    assert stat.S_IMODE(path.stat().st_mode) == 0o644


@pytest.mark.parametrize(("old", "new"), [("", ".gz"), (".Z", ""), (".gz", ".xz")])
def test_four_files_stay_private_under_another_suffix(tmp_path, old, new):
    modes = {"a": 0o640, "r": 0o600, "g": 0o604, "b": 0o660}
    sgi_fast.imwrite(tmp_path / f"x.a{old}", IMAGE)
    for letter, mode in modes.items():
        (tmp_path / f"x.{letter}{old}").chmod(mode)
    sgi_fast.imwrite(tmp_path / f"x.a{new}", ~IMAGE)
    found = {path.name: stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()}
    assert found == {f"x.{letter}{new}": mode for letter, mode in modes.items()}


def test_four_files_are_as_private_as_the_one_file_that_they_replace(tmp_path):
    sgi_fast.imwrite(tmp_path / "x.a", IMAGE, format="sgi")
    (tmp_path / "x.a").chmod(0o600)
    sgi_fast.imwrite(tmp_path / "x.a", IMAGE)
    assert [stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()] == [0o600] * 4


@pytest.mark.parametrize(("old", "new"), [("", ""), ("", ".gz"), (".Z", "")])
def test_no_moment_of_replacing_four_files_shows_a_mix(tmp_path, monkeypatch, old, new):
    """A copy of the folder after each rename is what a kill at that moment would leave."""
    (folder := tmp_path / "live").mkdir()
    sgi_fast.imwrite(folder / f"x.a{old}", IMAGE)
    real, moments = os.replace, []

    def replace(*paths):
        real(*paths)
        moments.append(shutil.copytree(folder, tmp_path / str(len(moments))))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        sgi_fast.imwrite(folder / f"x.a{new}", ~IMAGE)
    assert len(moments) == 8
    same(sgi_fast.imread(moments.pop() / f"x.a{new}"), ~IMAGE)
    for moment in moments:
        for path in moment.glob("x.*"):
            with pytest.raises((sgi_fast.SgiError, FileNotFoundError)):
                sgi_fast.imread(path)
        assert len([each for each in moment.iterdir() if "partial" not in each.name]) >= 4


@pytest.mark.parametrize("name", ["x.r", "x.g", "x.b", "x.b.gz"])
def test_the_name_of_a_plane_replaces_the_whole_image(tmp_path, name):
    sgi_fast.imwrite(tmp_path / "x.a", IMAGE)
    sgi_fast.imwrite(tmp_path / name, IMAGE[:7])
    assert len(os.listdir(tmp_path)) == 4
    same(sgi_fast.imread(tmp_path / f"x.a{name[3:]}"), IMAGE[:7])


@pytest.mark.parametrize(
    ("name", "image", "options"),
    [
        ("x.r", IMAGE[:, :, 0], {}),
        ("x.g", IMAGE, {"format": "sgi"}),
        ("x.a", IMAGE[:, :, 0], {"format": "sgi"}),
        ("x.b", IMAGE[:, :, 0], {"format": "scmi"}),
    ],
)
def test_one_file_of_four_is_never_replaced_alone(tmp_path, name, image, options):
    sgi_fast.imwrite(tmp_path / "x.a", IMAGE)
    with pytest.raises(sgi_fast.SgiError, match=f"{name}: .*Img RGB"):
        sgi_fast.imwrite(tmp_path / name, image, **options)
    same(sgi_fast.imread(tmp_path / "x.a"), IMAGE)


def test_a_plane_of_a_damaged_image_is_not_ruined_either(tmp_path):
    sgi_fast.imwrite(tmp_path / "x.a", IMAGE)
    os.truncate(tmp_path / "x.g", 10)
    with pytest.raises(sgi_fast.SgiError, match="in the way"):
        sgi_fast.imwrite(tmp_path / "x.r", ~IMAGE)
    assert (tmp_path / "x.r").read_bytes() == IMAGE[:, :, 0].tobytes()


def test_the_partial_file_is_private_before_it_takes_the_old_permissions(tmp_path, monkeypatch):
    """Whoever opens the file in that moment could read all that is written later."""
    (path := tmp_path / "x.rgb").write_bytes(b"old")
    modes = []
    monkeypatch.setattr(shutil, "copystat", lambda old, new: modes.append(os.stat(new).st_mode))
    umask = os.umask(0)
    try:
        sgi_fast.imwrite(path, IMAGE)
    finally:
        os.umask(umask)
    assert list(map(stat.S_IMODE, modes)) == [0o600]


def test_root_keeps_the_owner_and_anyone_else_respects_a_read_only_file(tmp_path, monkeypatch):
    (path := tmp_path / "x.rgb").write_bytes(b"old")
    path.chmod(0o444)
    if os.geteuid() == 0:
        os.chown(path, 12, 34)
        sgi_fast.imwrite(path, IMAGE)
        assert (path.stat().st_uid, path.stat().st_gid) == (12, 34)
        monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)
    before = path.read_bytes()
    with pytest.raises(PermissionError, match=r"x\.rgb"):
        sgi_fast.imwrite(path, ~IMAGE)
    assert path.read_bytes() == before
