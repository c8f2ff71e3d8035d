"""Plugins for other libraries. A library is imported only when its module here is first used."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import dask as dask
    from . import imageio as imageio
    from . import pillow as pillow
else:
    _HOSTS = ["dask", "imageio", "pillow"]

    def __getattr__(name: str) -> object:
        if name not in _HOSTS:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f".{name}", __name__)

    def __dir__() -> list[str]:
        return _HOSTS
