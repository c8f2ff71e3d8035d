"""Chooses the back end: a module with the functions of `reference`.

The extensions load with the package, so no later call depends on an import.
"""

import os
import warnings
from functools import cache
from importlib import import_module
from types import ModuleType

NATIVE: dict[str, ModuleType] = {}
try:
    NATIVE["portable"] = import_module("._portable", __name__)
    _vector = "avx2" if NATIVE["portable"].has_avx2() else "neon"
    NATIVE = {_vector: import_module(f"._{_vector}", __name__), **NATIVE}
except ImportError as error:  # There was no compiler, or none for this processor's vectors.
    _WHY_SLOW = (
        f"sgi-fast runs on its slow pure-Python back end, because its compiled extension in "
        f"{__path__[0]} does not load ({error}). If that is the source folder, start Python in "
        "another folder, or build it there with `pip install -e .`. Otherwise install it again "
        "with a C compiler present."
    )


def backends() -> tuple[str, ...]:
    """Returns the names that backend= accepts on this machine, with the fastest first.

    Raises nothing.

    >>> sgi_fast.backends()
    ('avx2', 'portable', 'python')
    """
    return (*NATIVE, "python")


@cache
def load(name: str | None) -> ModuleType:
    """The named back end, or else the default one."""
    setting = "backend" if name else "SGI_FAST_BACKEND"
    name = name or os.environ.get("SGI_FAST_BACKEND")
    if not (name or NATIVE):
        warnings.warn(_WHY_SLOW, RuntimeWarning, stacklevel=2)
    if (name := name or backends()[0]) not in backends():
        raise ValueError(f"{setting} must be one of {', '.join(backends())}, not {name!r}")
    return NATIVE.get(name) or import_module(".reference", __name__)
