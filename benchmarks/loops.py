"""Ways to go through many files, as users write them. Each is timed in a process of its own."""

import multiprocessing
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np

import sgi_fast

Use = Callable[[np.ndarray], object]
Read = Callable[[str], np.ndarray]


def nothing(image: np.ndarray) -> None:
    pass


def read_the_pixels(image: np.ndarray) -> object:
    return image.max()


def run_python(image: np.ndarray) -> int:
    """Holds the GIL for about as long as the image took to decode."""
    return sum(range(image.nbytes // 250))


def loop(paths: list[str], use: Use) -> None:
    for path in paths:
        image = sgi_fast.imread(path)
        use(image)


def dropping_loop(paths: list[str], use: Use) -> None:
    for path in paths:
        use(sgi_fast.imread(path))


def bare_threads(paths: list[str], use: Use) -> None:
    """Two threads with half the files each. They keep no order and hand nothing over."""
    other = threading.Thread(target=dropping_loop, args=(paths[len(paths) // 2 :], use))
    other.start()
    dropping_loop(paths[: len(paths) // 2], use)
    other.join()


def iterated(workers: int, given: Callable[..., object], paths: list[str], use: Use) -> None:
    for result in sgi_fast.iter_images(given(paths), workers=workers):
        use(result.image)


def mapped(paths: list[str], use: Use) -> None:
    for _ in sgi_fast.map_images(lambda result: use(result.image), paths, workers=2):
        pass


def batch(paths: list[str], use: Use) -> None:
    for image in sgi_fast.imread_batch(paths, workers=2):
        use(image)


def pooled(read: Read, in_processes: bool, paths: list[str], use: Use) -> None:
    for image in _pool_of_two(read, in_processes, paths):
        use(image)


def _pool_of_two(read: Read, in_processes: bool, paths: list[str]) -> Iterator[np.ndarray]:
    can_fork = "fork" in multiprocessing.get_all_start_methods()
    start = multiprocessing.get_context("fork" if can_fork else "spawn")
    with ProcessPoolExecutor(2, start) if in_processes else ThreadPoolExecutor(2) as pool:
        yield from pool.map(read, paths, chunksize=max(1, min(32, len(paths) // 8)))
