"""Ways to go through many files, as users write them."""

import multiprocessing
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

import numpy as np

import sgi_fast

from .jobs import Use

Read = Callable[[Any], np.ndarray]


def run_python(image: np.ndarray) -> int:
    """Holds the GIL for about as long as the image took to decode."""
    return sum(range(image.nbytes // 250))


def loop(read: Read, sources: list[Any], use: Use) -> None:
    for source in sources:
        image = read(source)
        use(image)


def _dropping_loop(paths: list[str], use: Use) -> None:
    for path in paths:
        use(sgi_fast.imread(path))


def bare_threads(paths: list[str], use: Use) -> None:
    """Two threads with half the files each. They keep no order and hand nothing over."""
    other = threading.Thread(target=_dropping_loop, args=(paths[len(paths) // 2 :], use))
    other.start()
    _dropping_loop(paths[: len(paths) // 2], use)
    other.join()


def iterated(sources: list[Any], use: Use, given: Callable = list, **options: int) -> None:
    for result in sgi_fast.iter_images(given(sources), **options):
        use(result.image)


def mapped(paths: list[str], use: Use) -> None:
    for _ in sgi_fast.map_images(lambda result: use(result.image), paths, workers=2):
        pass


def batch(paths: list[str], use: Use) -> None:
    for image in sgi_fast.imread_batch(paths, workers=2):
        use(image)


def on_threads(count: int, read: Read, sources: list[Any], use: Use) -> None:
    with ThreadPoolExecutor(count) as pool:
        for image in pool.map(read, sources):
            use(image)


def on_two_processes(read: Read, paths: list[str], use: Use) -> None:
    can_fork = "fork" in multiprocessing.get_all_start_methods()
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork" if can_fork else None)) as pool:
        for image in pool.map(read, paths, chunksize=max(1, min(32, len(paths) // 8))):
            use(image)
