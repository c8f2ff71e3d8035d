"""The choice of back end. Each is a module with the functions of `reference`."""

import os
import warnings
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Protocol, cast

from ..arrays import Array, Bytes
from .jobs import Faults, Found, Geometry, Job, Part, Pull

if TYPE_CHECKING:
    from .reference import Draft, LzwDecoder, Packer


class Kernels(Protocol):
    def read_files(
        self, places: Sequence[str | Part], small: int, budget: int, most_ms: int
    ) -> list[Found]: ...
    def expand(self, jobs: list[Job]) -> list[Faults]: ...
    def last_start(self, tables: Bytes, big_endian: bool) -> int: ...
    def follow_rows(
        self, tables: Bytes, geometry: Geometry, base: int, data: bytearray, pull: Pull | None
    ) -> int: ...
    def survey(
        self, data: Bytes, starts: Array, report: Array, width: int, bpc: int, big_endian: bool
    ) -> None: ...
    def split(self, image: Array, big_endian: bool, out: Array) -> None: ...
    def lzw_encode(self, data: Bytes) -> bytes: ...
    def crc32(self, data: Bytes, crc: int = 0, /) -> int: ...
    @property
    def LzwDecoder(self) -> "type[LzwDecoder]": ...
    @property
    def Packer(self) -> "type[Packer]": ...
    @property
    def Draft(self) -> "type[Draft]": ...


def backends() -> tuple[str, ...]:
    """The back ends that are usable here, best first. Each is a value for backend=. Raises nothing.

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
            warnings.warn(
                "sgi-fast was installed without its compiled extension and runs on the slow "
                "pure-Python back end. Install it again with a C compiler present.",
                RuntimeWarning,
                stacklevel=2,
            )
    if name not in usable:
        raise ValueError(f"{setting} must be one of {', '.join(usable)}, not {name!r}")
    return usable[name]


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
    except ImportError:  # not built for this processor
        return plain
