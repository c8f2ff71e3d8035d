"""The benchmark runs, and checks its pixels. Nothing here looks at a time."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from handmade import picture, sgi


def test_a_trial_run(tmp_path):
    for module in ("av", "OpenImageIO", "PIL", "matplotlib"):
        pytest.importorskip(module)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/x.rgb").write_bytes(sgi(picture(20, 30)))
    (tmp_path / "mine/notes.txt").write_text("no image")
    results, chart = tmp_path / "results.json", tmp_path / "chart.svg"
    options = ["--corpus", tmp_path / "mine", "--json", results, "--chart", chart]
    command = [sys.executable, "-m", "benchmarks", "--rounds=1", "--shrink=20", *options]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True, capture_output=True)

    decode, *others = json.loads(results.read_text())["tables"]
    assert [row["workload"] for row in decode["rows"]][-2:] == ["mine", "geometric mean"]
    assert all(table["rows"] for table in others)
    assert "OpenImageIO" in chart.read_text()
