"""The library leaves its host as it found it, and goes on with what the host can spare."""

import gc
import os
import subprocess
import sys
import tarfile
import threading
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from children import linux_only, python, python_command
from handmade import CASES, header, noise, picture, same, sgi

import sgi_fast
from sgi_fast.threads import usable_cores


@pytest.mark.slow
def test_a_begun_iterator_does_not_hold_up_the_exit():
    script = """
        import sys, sgi_fast
        sys.setswitchinterval(1e-5)
        kept = [sgi_fast.iter_images([sys.argv[1]] * 99999, workers=4) for _ in range(6)]
        for results in kept:
            next(results)
    """
    for _ in range(6):
        subprocess.run(python_command(script, CASES / "maxval.rgb"), check=True, timeout=120)


def test_without_threads_one_image_is_still_read_and_written(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    image = noise(2000, 2000)
    same(sgi_fast.decode(sgi_fast.encode(image, threads=4), threads=4), image)


def test_closing_an_iterator_leaves_no_thread():
    before = set(threading.enumerate())
    results = sgi_fast.iter_images([sgi(picture(99, 99))] * 9999, workers=4)
    next(results)
    results.close()
    assert set(threading.enumerate()) <= before


@linux_only
def test_the_hosts_freed_arrays_still_go_back_to_the_system():
    script = """
        import sys, numpy, sgi_fast
        def resident():
            return int(open("/proc/self/statm").read().split()[1]) * 4096
        for workers in (1, 2):
            list(sgi_fast.iter_images([sys.argv[1]] * 99, workers=workers))
        before = resident()
        arrays = [numpy.ones(1 << 20) for _ in range(20)]
        del arrays[:-1]
        print(resident() - before)
    """
    assert int(python(script, CASES / "maxval.rgb")) < 24 << 20  # of 160 MiB, 8 are in use


def held_after(action):
    tracemalloc.start()
    kept = action()
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return kept, held


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("cause", ["limit", "warning", "stream"])
@pytest.mark.slow
def test_kept_errors_hold_no_buffers(tmp_path, workers, cause):
    (path := tmp_path / "x").write_bytes(sgi(noise(9, 50_000), replace={0: [0]}))

    class Failing:
        def read(self, size):
            raise KeyError(len(buffer := bytes(400_000)) + buffer[0])

    def errors():
        sources = [Failing() if cause == "stream" else path] * 40
        # The pure-Python kernels read into memory that tracemalloc sees.
        options = {"backend": "python", "max_bytes": 9 if cause == "limit" else None}
        options["errors"] = "tolerant" if cause == "warning" else "strict"
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            results = sgi_fast.iter_images(sources, workers=workers, on_error="yield", **options)
            return [result.error for result in results]

    kept, held = held_after(errors)
    assert (len(kept), all(kept), held < 1 << 20) == (40, True, True)
    if cause == "stream":
        assert "in read" in kept[0].__notes__[0]


def test_what_is_kept_between_calls_is_bounded_in_bytes():
    data, picks = sgi(noise(1, 1), colormap=2), [0] * 30_000

    def read():
        for number in range(12):
            sgi_fast.decode(header(1, 1, 65535 - number, rle=False), rows=slice(0))
            sgi_fast.decode(data, raw=True, channels=picks[number:])
            sgi_fast.decode(data, palette=noise(65536, 3))

    assert held_after(read)[1] < 1 << 20


@linux_only
@pytest.mark.parametrize("options", ["rows=slice(2)", "mode=None"])
def test_a_worker_needs_one_descriptor(tmp_path, options):
    (tmp_path / "x").write_bytes(sgi(noise(9, 9), False) + bytes(2 << 20))
    (tmp_path / "small").write_bytes(sgi(noise(9, 9), False))
    script = f"""
        import resource, sys, sgi_fast
        paths = [sys.argv[1] + "/x", sys.argv[1] + "/small"] * 999
        sgi_fast.imread_batch(paths[:2])
        resource.setrlimit(resource.RLIMIT_NOFILE, (20, 20))
        print(len(list(sgi_fast.iter_images(paths, workers=16, {options}))))
    """
    assert python(script, tmp_path) == "1998"


@pytest.mark.parametrize(
    ("listing", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "900000 100000"}, 3),
        ("0::/named/outside", {"cpu.max": "1000 100000"}, 1),
        ("3:cpu,cpuacct:/a", {"cpu/a/cpu.cfs_quota_us": "8", "cpu/a/cpu.cfs_period_us": "2"}, 4),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota_bounds_the_cores(tmp_path, monkeypatch, listing, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    monkeypatch.delenv("PYTHON_CPU_COUNT", raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": f"9:memory:/m\n{listing}", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr("sgi_fast.threads.OWN_GROUPS", tmp_path / "proc/self/cgroup")
    monkeypatch.setattr("sgi_fast.threads.ALL_GROUPS", tmp_path / "sys/fs/cgroup")
    assert usable_cores() == cores


def test_pythons_own_override_sets_the_workers(monkeypatch):
    monkeypatch.setenv("PYTHON_CPU_COUNT", "1")
    before = threading.active_count()
    for _ in sgi_fast.iter_images([sgi(picture(9, 9))] * 999):
        assert threading.active_count() <= before


def bytes_read():
    return int(Path("/proc/self/io").read_text().split()[1])


@linux_only
@pytest.mark.parametrize("kind", ["tar", "zip"])
def test_a_crop_of_a_member_reads_only_its_rows(tmp_path, kind):
    sgi_fast.imwrite(tmp_path / "x.rgb", image := noise(900, 900))
    with (tarfile.TarFile if kind == "tar" else zipfile.ZipFile)(tmp_path / "a", "w") as archive:
        (archive.add if kind == "tar" else archive.write)(tmp_path / "x.rgb", "x.rgb")
    [member], before = sgi_fast.find(tmp_path / "a"), bytes_read()
    same(sgi_fast.imread(member, rows=slice(400, 410)), image[400:410])
    assert bytes_read() - before < 30_000


@linux_only
def test_a_stored_member_is_read_once_for_its_pixels_and_its_checksum(tmp_path):
    with zipfile.ZipFile(tmp_path / "a", "w") as archive:
        archive.writestr("x.rgb", data := sgi(image := noise(900, 900, 3), False))
    [member] = sgi_fast.find(tmp_path / "a")
    sgi_fast.decode(data)
    before = bytes_read()
    same(sgi_fast.imread(member), image)
    assert bytes_read() - before < len(data) + 9999


@linux_only
def test_images_at_offsets_of_one_open_file_are_read_once(tmp_path):
    images = noise(500, 4, 500)
    files = [sgi(image, False) for image in images]
    (tmp_path / "pack").write_bytes(b"".join(files))
    with open(tmp_path / "pack", "rb") as pack:
        at_offsets = (pack for number in range(500) if pack.seek(number * len(files[0])) >= 0)
        sgi_fast.imread_batch(files[:2])
        before = bytes_read()
        same(np.stack([each.image for each in sgi_fast.iter_images(at_offsets, workers=2)]), images)
    assert bytes_read() - before < 3 * 500 * len(files[0])


@linux_only
@pytest.mark.trial
def test_a_short_soak():
    command = [sys.executable, Path(__file__).parents[1] / "soak.py", "--seconds", "4"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
