"""What is timed: files on disk, with the pixels that they must give."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sgi_fast

from . import peers, pictures

HD = 1080, 1920


@dataclass
class Workload:
    name: str
    paths: list[str]
    images: list[np.ndarray]
    rle: bool = True
    note: str = ""


def stored(folder: Path, name: str, image: np.ndarray, rle: bool = True) -> Workload:
    assert image.flags.c_contiguous  # or else a peer would pay for a copy
    path = folder / f"{name}.sgi"
    sgi_fast.imwrite(path, image, compression="rle" if rle else "none")
    return Workload(name, [str(path)], [image], rle)


def generated(folder: Path, shrink: int) -> Iterator[Workload]:
    size = HD[0] // shrink, HD[1] // shrink
    photograph, deep = pictures.photograph(*size), pictures.photograph(*size, dtype=np.uint16)
    yield stored(folder, "grainy photograph", photograph)
    yield stored(folder, "smooth enlargement", pictures.enlargement(*size))
    yield stored(folder, "flat RGBA artwork", pictures.artwork(*size))
    yield stored(folder, "grey", pictures.enlargement(*size, channels=1))
    yield stored(folder, "16-bit RLE", deep)
    yield stored(folder, "verbatim 8-bit", photograph, rle=False)
    yield stored(folder, "verbatim 16-bit", deep, rle=False)
    yield stored(folder, "64x64 texture", pictures.texture(64))


def corpus(folder: Path) -> Workload:
    """The SGI files in a folder on which all three peers agree, so that all do the same work."""
    files = sorted(str(path) for path in folder.rglob("*") if path.is_file())
    workload = Workload(folder.resolve().name, [], [])
    for path in files:
        try:
            if sgi_fast.read_header(path).format != "sgi":
                continue
            image, *others = (read(path) for read in peers.READERS.values())
        except Exception:  # each peer has its own way to refuse a file
            continue
        if all(np.array_equal(image, other) for other in others):
            workload.paths.append(path)
            workload.images.append(np.ascontiguousarray(image))
    if not workload.paths:
        raise SystemExit(f"{folder}: no SGI file here is read alike by all three peers")
    workload.note = f"{len(workload.paths)} of {len(files)} files: those that all peers read alike"
    return workload
