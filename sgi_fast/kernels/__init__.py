"""Chooses the back end. Each back end is a module with the same functions as `reference`."""

import os
import warnings
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Protocol, cast

from ..arrays import Array, Bytes, DType
from .jobs import Direct, Faults, Fetched, Geometry, Job, Pull

if TYPE_CHECKING:
    from .reference import Draft, LzwDecoder, Packer, Queue, Recipes, Turns


class Kernels(Protocol):
    def read(
        self, source: Direct, in_part: bool, recipes: "Recipes | None", out: Array | None, /
    ) -> Array | Fetched: ...
    def empty(self, shape: tuple[int, ...], dtype: DType, /) -> Array: ...
    def expand(self, job: Job, turns: "Turns | None" = None, /) -> Faults: ...
    def last_start(self, tables: Bytes, big_endian: bool) -> int: ...
    def follow_rows(
        self, tables: Bytes, geometry: Geometry, base: int, data: bytearray, pull: Pull | None
    ) -> int: ...
    def survey(
        self, data: Bytes, starts: Array, report: Array, width: int, bpc: int, big_endian: bool
    ) -> None: ...
    def split(self, image: Array, out: Array) -> None: ...
    def lzw_encode(self, data: Bytes) -> bytes: ...
    def crc32(self, data: Bytes, crc: int = 0, /) -> int: ...
    @property
    def Recipes(self) -> "type[Recipes]": ...
    @property
    def Queue(self) -> "type[Queue]": ...
    @property
    def Turns(self) -> "type[Turns]": ...
    @property
    def LzwDecoder(self) -> "type[LzwDecoder]": ...
    @property
    def Packer(self) -> "type[Packer]": ...
    @property
    def Draft(self) -> "type[Draft]": ...


def backends() -> tuple[str, ...]:
    """Returns the names that backend= accepts on this machine, with the fastest first.

    Raises nothing.

    >>> sgi_fast.backends()
    ('avx2', 'portable', 'python')
    """
    return tuple(_usable())


@cache
def load(name: str | None) -> Kernels:
    """The named back end, or else the default one."""
    usable = _usable()
    setting = "backend" if name else "SGI_FAST_BACKEND"
    name = name or os.environ.get("SGI_FAST_BACKEND")
    if not name:
        name = next(iter(usable))
        if name == "python":
            warnings.warn(_why_slow(), RuntimeWarning, stacklevel=2)
    if name not in usable:
        raise ValueError(f"{setting} must be one of {', '.join(usable)}, not {name!r}")
    return usable[name]


def _why_slow() -> str:
    kernels = os.path.dirname(os.path.abspath(__file__))
    above = os.path.dirname(os.path.dirname(kernels))
    slow = "so it runs on the slow pure-Python back end"
    files = os.listdir(kernels) if os.path.isdir(kernels) else []
    if any(name.startswith("_portable") and name.endswith((".so", ".pyd")) for name in files):
        return (
            f"sgi-fast's compiled extension does not load in this Python, {slow}. Install it again."
        )
    if os.path.exists(os.path.join(above, "src", "kernels.pxi")):
        return (
            f"Python imported sgi-fast from its source folder, {above}, where the extension is not "
            f"built, {slow}. To use an installed copy, start Python in another folder. Or build it "
            "there with `pip install -e .`, which needs a C compiler."
        )
    return (
        f"sgi-fast was installed without its compiled extension, {slow}. "
        "Install it again with a C compiler present."
    )


@cache
def _usable() -> dict[str, Kernels]:
    from . import reference

    try:
        from . import _portable
    except ImportError:
        return {"python": reference}
    vector = "avx2" if _portable.has_avx2() else "neon"
    plain: dict[str, Kernels] = {"portable": _portable, "python": reference}
    try:
        return {vector: cast(Kernels, import_module(f"._{vector}", __name__)), **plain}
    except ImportError:  # The vector kernels were not built for this processor.
        return plain
