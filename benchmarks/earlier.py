"""Builds an earlier commit, and imports it beside the present code so that both run in one race."""

import importlib.util
import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

import sgi_fast

_ROOT = Path(__file__).parents[1]
_MODULE = "sgi_fast_earlier"


def _git(*arguments: str) -> bytes:
    done = subprocess.run(["git", *arguments], cwd=_ROOT, capture_output=True)
    if done.returncode:
        raise SystemExit(f"--against needs a commit of this clone: {done.stderr.decode().strip()}")
    return done.stdout


def load(commit: str) -> ModuleType:
    """The package as it was at `commit`. Its build is kept in build/against."""
    full_name = _git("rev-parse", "--verify", f"{commit}^{{commit}}").decode().strip()
    installed = _ROOT / "build/against" / full_name
    if not installed.exists():
        with tempfile.TemporaryDirectory() as sources:
            with tarfile.open(fileobj=io.BytesIO(_git("archive", full_name))) as archive:
                archive.extractall(sources, filter="data")
            install = "-m", "pip", "install", "--quiet", "--no-deps", "--target"
            subprocess.run([sys.executable, *install, installed, sources], check=True)

    # Ours load first, because a Cython module claims its built-in name if that is still free.
    ours = sgi_fast.backends()
    spec = importlib.util.spec_from_file_location(_MODULE, installed / "sgi_fast/__init__.py")
    sys.modules[_MODULE] = package = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)
    if package.backends()[0] != ours[0]:
        raise SystemExit(f"{commit} was built without the {ours[0]} kernels")
    package.commit = full_name
    return package


class Function:
    """A function of an earlier commit. In a fresh process, it arrives as that function itself."""

    def __init__(self, commit: str, name: str) -> None:
        self.commit, self.name = commit, name

    def __call__(self, *arguments: object) -> object:
        return _function(self.commit, self.name)(*arguments)

    def __reduce__(self) -> tuple[object, ...]:
        return _function, (self.commit, self.name)


def _function(commit: str, name: str) -> Callable[..., object]:
    return getattr(sys.modules.get(_MODULE) or load(commit), name)
