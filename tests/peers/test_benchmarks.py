"""The benchmark runs, and checks its pixels. Nothing here looks at a time."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from handmade import picture, sgi

ROOT = Path(__file__).parents[2]
TRIAL = "--rounds=1", "--shrink=40"


def benchmark(*arguments, without=()):
    script = (
        f"import runpy, sys; sys.modules.update(dict.fromkeys({without}));"
        "runpy.run_module('benchmarks', run_name='__main__', alter_sys=True)"
    )
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8")


@pytest.mark.trial
def test_a_trial_run(tmp_path):
    for module in ("av", "OpenImageIO", "PIL", "matplotlib", "ncompress", "distributed"):
        pytest.importorskip(module)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/x.rgb").write_bytes(sgi(picture(20, 30)))
    (tmp_path / "mine/notes.txt").write_text("no image")
    results, chart = tmp_path / "results.json", tmp_path / "chart.svg"
    options = ["--corpus", tmp_path / "mine", "--json", results, "--chart", chart]
    run = benchmark("--full", *TRIAL, *options)
    assert run.returncode == 0, run.stderr

    decode, *others = json.loads(results.read_text())["tables"]
    assert [row["workload"] for row in decode["rows"]][-2:] == ["mine", "geometric mean"]
    # Where the temporary folder is in memory, no file can be cold.
    assert {table["name"] for table in others if not table["rows"]} <= {"cold-files"}
    assert "OpenImageIO" in chart.read_text("utf-8")
    assert benchmark("--show", results).stdout.split() == run.stdout.split()


@pytest.mark.trial
def test_the_quick_run_needs_no_peer():
    run = benchmark(*TRIAL, without=("av", "PIL", "OpenImageIO", "matplotlib"))
    assert run.returncode == 0, run.stderr
    assert "FFmpeg: not installed" in run.stdout
    assert run.stdout.count(" python |") == 2


@pytest.mark.parametrize(("earlier_value", "is_timed"), [(7, True), (8, False)])
@pytest.mark.slow
def test_an_earlier_version_is_checked_before_it_is_timed(tmp_path, earlier_value, is_timed):
    (tmp_path / "sgi_fast").mkdir()
    module = f"import numpy\ndef decode(data): return numpy.full((2, 3), {earlier_value}, 'u1')"
    (tmp_path / "sgi_fast/__init__.py").write_text(module)
    script = """if True:
        import pathlib, sys, numpy, sgi_fast
        from benchmarks import jobs, tables, workloads
        image, folder = numpy.full((2, 3), 7, "u1"), pathlib.Path(sys.argv[1])
        job = jobs.Loop(sgi_fast.decode, [sgi_fast.encode(image)], [jobs.digest(image)])
        bench = workloads.Bench(folder, 1, 1, [], earlier=folder)
        taken = bench.race(tables.Table("t", ""), "flat", {"ours": job})
        print(*taken.samples, *bench.against_earlier[0])
    """
    command = [sys.executable, "-c", script, tmp_path]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8")
    assert run.stdout.split() == ["ours", "workload", "job", "ms", "earlier"] * is_timed
    assert ("wrong pixels: ours, earlier on t: flat" in run.stderr) != is_timed


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["--corpus", "nowhere"], "nowhere: there is no such folder"), (["--full"], "needs av")],
)
def test_what_is_missing_gets_one_line(arguments, words):
    run = benchmark(*arguments, without=("av",))
    [line] = run.stderr.splitlines()
    assert words in line
    assert (run.returncode, run.stdout) == (1, "")


@pytest.mark.parametrize(("spread", "warns"), [(0.03, False), (0.3, True)])
def test_a_noisy_table_is_called_so(tmp_path, spread, warns):
    table = {"name": "t", "caption": "", "rows": [{"workload": "w", "peer": [2.0, spread]}]}
    (saved := tmp_path / "run.json").write_text(json.dumps({"setting": {}, "tables": [table]}))
    shown = benchmark("--show", saved).stdout
    assert f"2.00±{spread:.0%}" in shown
    assert ("too noisy" in shown) == warns


def test_the_manuals_tables_are_those_of_the_saved_run():
    shown = benchmark("--show", ROOT / "docs/performance.json").stdout.splitlines()
    page = (ROOT / "docs/performance.md").read_text("utf-8").splitlines()
    rows = [line for line in page if line.startswith("| ")]
    assert rows
    assert [row for row in rows if row not in shown] == []
