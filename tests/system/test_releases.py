"""Programs keep working: the same seeded calls, on each earlier release and on the present code."""

import io
import json
import os
import pickle
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from children import python
from handmade import picture, same, sgi

ROOT = Path(__file__).parents[2]
RELEASES = sorted(path.name for path in (ROOT / "tests/released").iterdir() if path.is_dir())
CALLS = 1500


def is_corrected(release, call, before, now):
    """The results that were wrong, or that were refused and now work."""
    error = before.get("error")
    if release == "8946e71":
        return "columns" in call["options"] and error == "TypeError"  # it came later
    if release != "19505e3":
        return False
    in_batch = call["function"] not in ("imread", "read_header")
    is_seekable = call["source"] in ("temporary", "seekable", "gzip.open", "zip", "tar")
    return (
        (call["source"] == "enum" and in_batch and error == "FileNotFoundError")
        or (call["file"] == "large" and is_seekable and error == "LimitError" and "results" in now)
        or (call["function"] == "growing" and before.get("results") == now.get("results", [])[:2])
    )


def source_of(release, folder):
    pytest.importorskip("ncompress")  # which those releases need
    archive = subprocess.run(["git", "archive", release, "sgi_fast"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this is no clone with the project's history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as sources:
        sources.extractall(folder / "release", filter="data")
    return folder / "release"


def calls_on(package, folder):
    """An earlier release runs on its pure-Python kernels, which spares building it.

    Its clock is stopped too. 19505e3 takes a batch's sources until some time has passed, so on a
    busy machine the number that it misses from a growing list would vary.
    """
    script = f"""
        import runpy, sys, time
        sys.path[:0] = {[str(package), str(ROOT / "tests")] if package else [str(ROOT / "tests")]!r}
        if {bool(package)}:
            sys.modules["sgi_fast.kernels._portable"] = None
            time.perf_counter = lambda: 0.0
        runpy.run_path({str(ROOT / "tests/release_calls.py")!r})
    """
    environment = {name: value for name, value in os.environ.items() if "SGI_FAST" not in name}
    printed = json.loads(python(script, folder, CALLS, env=environment, cwd=folder))
    assert not package or printed["package"].startswith(str(package))
    return printed["calls"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it holds temporary files open")
@pytest.mark.parametrize("release", RELEASES)
def test_the_same_calls_give_the_same_results(tmp_path, release):
    earlier, present = calls_on(source_of(release, tmp_path), tmp_path), calls_on(None, tmp_path)
    assert sum("results" in call["outcome"] for call in present) > CALLS // 2
    differences = [
        (call, before["outcome"])
        for before, call in zip(earlier, present, strict=True)
        if before != call and not is_corrected(release, call, before["outcome"], call["outcome"])
    ]
    assert differences == []


def test_a_dask_array_that_the_last_release_pickled_still_computes(tmp_path):
    pytest.importorskip("dask")
    image = picture(6, 40, 3)
    (tmp_path / "a.rgb").write_bytes(sgi(image))
    script = """
        import pickle, sys
        sys.path[:0], sys.modules["sgi_fast.kernels._portable"] = [sys.argv[1]], None
        from sgi_fast.integrations import dask
        assert dask.__file__.startswith(sys.argv[1])
        print(pickle.dumps(dask.imread([sys.argv[2]] * 2, channels=[2, 1], backend="python")).hex())
    """
    pickled = python(script, source_of("8945886", tmp_path), tmp_path / "a.rgb", cwd=tmp_path)
    stack = pickle.loads(bytes.fromhex(pickled))
    same(stack.compute()[1], image[..., [2, 1]])
    same(stack[1, 2:4].compute(), image[2:4, :, [2, 1]])
