"""The manual's examples run and print what it says, and its tables are complete."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from children import posix_only, python, tool

import sgi_fast

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    assert found
    return "".join(found)


@pytest.fixture
def beside_samples(tmp_path):
    for module in ("dask", "imageio", "imagecodecs", "PIL", "tifffile"):
        pytest.importorskip(module)
    command = [sys.executable, "-m", "benchmarks.samples", tmp_path / "samples"]
    subprocess.run(command, cwd=ROOT, check=True)
    return tmp_path


@pytest.mark.parametrize(
    "page", ["../README", "api", "pipelines", "integrations", "untrusted-input"]
)
def test_python_examples(beside_samples, page):
    if page == "pipelines":
        tool("ffmpeg", "-version")
    script = blocks(DOCS / f"{page}.md", "python")
    promised = re.findall(r"print\(.*\)  # (.*)", script)
    assert python(script, cwd=beside_samples).splitlines() == promised


@posix_only
def test_command_line_examples(beside_samples):
    tool("ffmpeg", "-version")
    path = os.pathsep.join((os.path.dirname(sys.executable), os.environ["PATH"]))
    for example in re.split(r"^\$ ", blocks(DOCS / "command-line.md", "console"), flags=re.M)[1:]:
        command, _, promised = example.partition("\n")
        printed = subprocess.run(
            f"({command}) 2>&1",
            shell=True,
            cwd=beside_samples,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
        ).stdout
        assert doctest.OutputChecker().check_output(promised, printed, doctest.ELLIPSIS), printed


def test_the_findings_in_the_manual_are_those_in_the_code():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "sgi_fast").rglob("*.py"))
    listed = set(re.findall(r"^\| `([a-z0-9-]+)` \|", (DOCS / "formats.md").read_text(), re.M))
    assert set(re.findall(r'\b(?:note|damage)\(\s*"([a-z0-9-]+)"', source)) <= listed
    assert [code for code in listed if f'"{code}"' not in source] == []


def test_the_reference_has_every_name_and_option():
    reference = (DOCS / "api.md").read_text()
    options = [*sgi_fast.ReadOptions.__annotations__, *sgi_fast.WriteOptions.__annotations__]
    names = [*sgi_fast.__all__, *options]
    assert [name for name in names if not re.search(f"`{name}[`(]", reference)] == []
