"""What is timed: files on disk, with the pixels that they must give."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np

import sgi_fast

from . import peers, pictures
from .jobs import Job, digest
from .tables import Row, Table
from .timing import Race, race

OTHER_BACKENDS = sgi_fast.backends()[1:]


@dataclass
class Workload:
    name: str
    paths: list[str]
    images: list[np.ndarray]
    rle: bool = True
    note: str = ""

    @cached_property
    def digests(self) -> list[object]:
        return list(map(digest, self.images))


def stored(folder: Path, name: str, image: np.ndarray, rle: bool = True) -> Workload:
    assert image.flags.c_contiguous  # or else a peer would pay for a copy
    path = folder / f"{name}.sgi"
    sgi_fast.imwrite(path, image, compression="rle" if rle else "none")
    return Workload(name, [str(path)], [image], rle)


@dataclass
class Bench:
    """What the sections of a run share."""

    folder: Path
    rounds: int
    shrink: int
    corpora: list[Workload]
    earlier: Path | None  # the folder of an earlier commit's package
    against_earlier: list[Row] = field(default_factory=list)

    def race(
        self,
        table: Table,
        workload: str,
        jobs: dict[str, Job],
        ours: Collection[str] = ("ours",),
        may_drop_out: Collection[str] = (),
        most: int = 99,
    ) -> Race:
        """Runs at most `most` rounds. The jobs named in `ours` also run on any earlier commit."""
        twins = {f"{name}, earlier": name for name in ours if self.earlier}
        everyone = jobs | {twin: jobs[name] for twin, name in twins.items()}
        title, packages = f"{table.name}: {workload}", dict.fromkeys(twins, self.earlier)
        taken = race(everyone, min(self.rounds, most), packages, may_drop_out, title)
        for twin, name in twins.items():
            cells = {"job": name, "ms": taken.ms(name), "earlier": taken.ratio(twin, name)}
            self.against_earlier.append({"workload": title, **cells})
            del taken.samples[twin]
        return taken

    @property
    def size(self) -> tuple[int, int]:
        return 1080 // self.shrink, 1920 // self.shrink

    @cached_property
    def generated(self) -> list[Workload]:
        photograph = pictures.photograph(*self.size)
        deep = pictures.photograph(*self.size, dtype=np.uint16)
        store = partial(stored, self.folder)
        return [
            store("grainy photograph", photograph),
            store("smooth enlargement", pictures.enlargement(*self.size)),
            store("flat RGBA artwork", pictures.artwork(*self.size)),
            store("grey", pictures.enlargement(*self.size, channels=1)),
            store("16-bit RLE", deep),
            store("verbatim 8-bit", photograph, rle=False),
            store("verbatim 16-bit", deep, rle=False),
            store("64x64 texture", pictures.texture(64)),
        ]

    @property
    def everything(self) -> list[Workload]:
        return self.generated + self.corpora

    @cached_property
    def sprites(self) -> Workload:
        return self._series("64x64", [pictures.texture(64, n) for n in range(4000 // self.shrink)])

    @cached_property
    def frames(self) -> Workload:
        return self._series("full HD", [pictures.photograph(*self.size, seed=n) for n in range(16)])

    @property
    def batches(self) -> list[Workload]:
        return [*self.corpora, self.sprites, self.frames]

    def _series(self, name: str, images: list[np.ndarray]) -> Workload:
        files = (stored(self.folder, f"{name} {n}", image) for n, image in enumerate(images))
        return Workload(name, [file.paths[0] for file in files], images)


def corpus(folder: Path) -> Workload:
    """The SGI files of a folder that the installed peers read alike, so that all do equal work."""
    files = sorted(str(path) for path in folder.rglob("*") if path.is_file())
    workload = Workload(folder.resolve().name, [], [])
    readers = [peer.read for peer in peers.INSTALLED.values()]
    readers = readers or [partial(sgi_fast.imread, backend="python")]
    for path in files:
        try:
            if sgi_fast.read_header(path).format != "sgi":
                continue
            image, *others = (read(path) for read in readers)
        except Exception:  # each peer has its own way to refuse a file
            continue
        if all(np.array_equal(image, other) for other in others):
            workload.paths.append(path)
            workload.images.append(np.ascontiguousarray(image))
    if not workload.paths:
        raise SystemExit(f"{folder}: no SGI file here is read alike by all the installed peers")
    workload.note = f"{len(workload.paths)} of {len(files)} files: those that all peers read alike"
    return workload
