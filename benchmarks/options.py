"""What each option costs, alone and in pairs."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import sgi_fast

from . import pictures
from .tables import Table
from .timing import Job, Loop, check, race
from .workloads import OTHER_BACKENDS, Bench

_PAIR_ROUNDS = 5
_PAIRS_SHOWN = 3  # for each file, beside all that are above the limit
_PAIR_LIMIT = 2


class Case(NamedTuple):
    name: str
    job: Job
    against: str
    yardstick: Job


def _luma(image: np.ndarray) -> np.ndarray:
    return (image @ np.array([19595, 38470, 7471]) + 0x8000) >> 16


def _reading(bench: Bench) -> Iterator[Case]:
    def reader(name: str, image: np.ndarray, **options: object) -> Callable[..., np.ndarray]:
        sgi_fast.imwrite(bench.folder / name, image, **options)
        return partial(sgi_fast.imread, str(bench.folder / name))

    def case(
        name: str, job: Job, expected: np.ndarray, yardstick: Job, against: str = "plain"
    ) -> Case:
        check(np.array_equal(job(), expected), name)
        return Case(name, job, against, yardstick)

    photo = pictures.photograph(*bench.size)
    deep = pictures.photograph(*bench.size, dtype=np.uint16) >> 6
    rgb, ten = reader("photo.rgb", photo), reader("ten.rgb", deep, pixmax=1023)
    stretched = np.rint(deep / 1023 * 65535)
    yield case('levels="header", 10 bits', partial(ten, levels="header"), stretched, ten)
    yield case('levels="auto", 10 bits', partial(ten, levels="auto"), stretched, ten)
    yield case('mode="L"', partial(rgb, mode="L"), _luma(photo), rgb)
    mirrored = partial(rgb, columns=slice(None, None, -1))
    yield case("mirrored columns", mirrored, photo[:, ::-1], rgb)

    floats = photo.astype(np.float32) / 255
    singles, halves = partial(rgb, dtype="float32"), partial(rgb, dtype="float16")
    yield case('dtype="float32"', singles, floats, rgb)
    yield case('dtype="float16"', halves, floats.astype(np.float16), singles, "float32")

    indices, palette = photo[:, :, 0], np.random.default_rng(0).integers(0, 256, (256, 3))
    mapped = reader("mapped.p", indices, palette=palette)
    yield case("SCMI with its palette", mapped, palette[indices], rgb, "plain RGB")
    dithered = reader("dithered.bw", indices, colormap="dithered")
    fields = np.dstack((indices & 7, indices >> 3 & 7, indices >> 6)).astype(int)
    yield case("DITHERED", dithered, fields * 255 // [7, 7, 3], rgb, "plain RGB")

    bgr = partial(sgi_fast.encode, photo[..., ::-1])
    check(np.array_equal(sgi_fast.decode(bgr()), photo[..., ::-1]), "a BGR view")
    yield Case("encoding a BGR view", bgr, "plain", partial(sgi_fast.encode, photo))


def alone(bench: Bench) -> Iterator[Table]:
    table = Table("options", "on a full HD photograph, as a multiple of another call's time")
    cases = list(_reading(bench))
    for corpus in bench.corpora:
        inspect, read = Loop(sgi_fast.inspect, corpus.paths), Loop(sgi_fast.imread, corpus.paths)
        cases.append(Case(f"inspect, {corpus.name}", inspect, "imread", read))
    for name, job, against, yardstick in cases:
        taken = race({"job": job, "yardstick": yardstick}, bench.rounds)
        cost = taken.ratio("job", "yardstick")
        table.rows.append({"case": name, "ms": taken.ms("job"), "against": against, "cost": cost})
    yield table


_CHOICES = {
    "mode": ["L", "LA", "RGB", "RGBA"],
    "dtype": ["uint8", "uint16", "float16", "float32"],
    "levels": ["header", "auto"],
    "alpha": ["auto"],
    "layout": ["chw"],
    "origin": ["bottom"],
    "rows": [slice(8, -8), slice(None, None, 2)],
    "columns": [slice(8, -8), slice(None, None, 2), slice(None, None, -1)],
    "channels": [[0], [2, 1, 0]],
    "errors": ["salvage"],
    "threads": [2],
}


def _pairs_of_options() -> Iterator[dict[str, object]]:
    for names in itertools.combinations(_CHOICES, 2):
        if set(names) != {"mode", "channels"}:  # which exclude each other
            for values in itertools.product(*(_CHOICES[name] for name in names)):
                yield dict(zip(names, values, strict=True))


def pairs(bench: Bench) -> Iterator[Table]:
    table = Table("pairs", "the slowest pairs of options, as multiples of the slower one alone")
    deep = pictures.photograph(*bench.size, dtype=np.uint16) >> 6
    path = str(bench.folder / "pairs.rgb")
    other = [*OTHER_BACKENDS, "python"][0]  # the back end that checks the pixels
    for name, image, pixmax in (
        ("full HD", pictures.photograph(*bench.size), 250),
        ("full HD, 10 bits", deep, 1023),
        ("64x64", pictures.texture(64), 250),
    ):
        sgi_fast.imwrite(path, np.minimum(image, pixmax), pixmax=pixmax)
        read, costs = partial(sgi_fast.imread, path), {}
        for both in _pairs_of_options():
            check(np.array_equal(read(**both), read(**both, backend=other)), f"{both} on {name}")
            singles = {option: partial(read, **{option: both[option]}) for option in both}
            jobs = singles | {"both": partial(read, **both)}
            taken = race(jobs, min(bench.rounds, _PAIR_ROUNDS), least_seconds=0.001)
            label = ", ".join(f"{option}={value}" for option, value in both.items())
            costs[label] = taken.ratio("both", max(singles, key=taken.ms))
        for place, label in enumerate(sorted(costs, key=costs.get, reverse=True)):
            if place < _PAIRS_SHOWN or costs[label].median > _PAIR_LIMIT:
                table.rows.append({"file": name, "options": label, "cost": costs[label]})
    yield table
