"""The other libraries that are installed, each on one thread and by its fastest route."""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Peer(NamedTuple):
    version: str
    read: Callable[[str], np.ndarray]
    # Takes an image, whether to use RLE, and a path for a peer that writes only to files.
    encode: Callable[[np.ndarray, bool, Path], object]


PACKAGES = {"FFmpeg": "av", "Pillow": "PIL", "OpenImageIO": "OpenImageIO"}


def _load(name: str) -> Peer:
    module = import_module(f".{name.lower()}", __name__)
    return Peer(module.VERSION, module.read, module.encode)


INSTALLED = {name: _load(name) for name, package in PACKAGES.items() if find_spec(package)}
