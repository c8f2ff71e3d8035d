"""Builds an earlier commit, so that it can run in the same races as the present code."""

import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import sgi_fast

_ROOT = Path(__file__).parents[1]


def _git(*arguments: str) -> bytes:
    done = subprocess.run(["git", *arguments], cwd=_ROOT, capture_output=True)
    if done.returncode:
        raise SystemExit(f"--against needs a commit of this clone: {done.stderr.decode().strip()}")
    return done.stdout


def build(commit: str) -> Path:
    """Returns the folder that holds the package as it was at `commit`. It is kept for reuse."""
    full_name = _git("rev-parse", "--verify", f"{commit}^{{commit}}").decode().strip()
    installed = _ROOT / "build/against" / full_name
    if not installed.exists():
        with tempfile.TemporaryDirectory() as sources:
            with tarfile.open(fileobj=io.BytesIO(_git("archive", full_name))) as archive:
                archive.extractall(sources, filter="data")
            install = "-m", "pip", "install", "--quiet", "--no-deps", "--target"
            subprocess.run([sys.executable, *install, installed, sources], check=True)

    best = sgi_fast.backends()[0]
    script = "import sgi_fast; print(sgi_fast.backends()[0])"
    if subprocess.check_output([sys.executable, "-c", script], cwd=installed).split() != [
        best.encode()
    ]:
        raise SystemExit(f"{commit} was built without the {best} kernels")
    return installed
