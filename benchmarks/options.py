"""What each option costs, alone and in pairs."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import sgi_fast

from . import pictures
from .jobs import Loop, digest
from .tables import Table
from .timing import check, race_here
from .workloads import OTHER_BACKENDS, Bench

_PAIR_ROUNDS = 3
_PAIRS_SHOWN = 3  # for each file, beside all that are above the limit
_PAIR_LIMIT = 2


class Case(NamedTuple):
    name: str
    job: Loop
    against: str
    yardstick: Loop


def _luma(image: np.ndarray) -> np.ndarray:
    return (image @ np.array([19595, 38470, 7471]) + 0x8000) >> 16


def _reading(bench: Bench) -> Iterator[Case]:
    def written(name: str, image: np.ndarray, **options: object) -> str:
        sgi_fast.imwrite(path := str(bench.folder / name), image, **options)
        return path

    def reading(path: str, expected: np.ndarray, **options: object) -> Loop:
        return Loop(partial(sgi_fast.imread, **options), [path], [digest(expected)])

    photo = pictures.photograph(*bench.size)
    deep = pictures.photograph(*bench.size, dtype=np.uint16) >> 6
    rgb, ten = written("photo.rgb", photo), written("ten.rgb", deep, pixmax=1023)
    plain, stretched = reading(rgb, photo), np.rint(deep / 1023 * 65535).astype(np.uint16)
    for levels in "header", "auto":
        job = reading(ten, stretched, levels=levels)
        yield Case(f'levels="{levels}", 10 bits', job, "plain", reading(ten, deep))
    yield Case('mode="L"', reading(rgb, _luma(photo).astype(np.uint8), mode="L"), "plain", plain)
    mirrored = reading(rgb, photo[:, ::-1], columns=slice(None, None, -1))
    yield Case("mirrored columns", mirrored, "plain", plain)

    floats = photo.astype(np.float32) / 255
    singles = reading(rgb, floats, dtype="float32")
    yield Case('dtype="float32"', singles, "plain", plain)
    halves = reading(rgb, floats.astype(np.float16), dtype="float16")
    yield Case('dtype="float16"', halves, "float32", singles)

    indices = photo[:, :, 0]
    palette = np.random.default_rng(0).integers(0, 256, (256, 3), np.uint8)
    mapped = reading(written("mapped.p", indices, palette=palette), palette[indices])
    yield Case("SCMI with its palette", mapped, "plain RGB", plain)
    fields = np.dstack((indices & 7, indices >> 3 & 7, indices >> 6)).astype(int)
    colors = (fields * 255 // [7, 7, 3]).astype(np.uint8)
    dithered = reading(written("dithered.bw", indices, colormap="dithered"), colors)
    yield Case("DITHERED", dithered, "plain RGB", plain)
    yield Case("Img RGB", reading(written("planes.a", photo), photo), "plain RGB", plain)
    bgr = Loop(_encode_bgr, [photo], [digest(photo[..., ::-1])], sgi_fast.decode)
    whole = Loop(sgi_fast.encode, [photo], [digest(photo)], sgi_fast.decode)
    yield Case("encoding a BGR view", bgr, "plain", whole)


def _encode_bgr(image: np.ndarray) -> bytes:
    """A pickled view would arrive as a contiguous copy."""
    return sgi_fast.encode(image[..., ::-1])


def alone(bench: Bench) -> Iterator[Table]:
    table = Table("options", "on a full HD photograph, as a multiple of another call's time")
    cases = list(_reading(bench))
    for corpus in bench.corpora:
        read = Loop(sgi_fast.imread, corpus.paths, corpus.digests)
        inspect = Loop(sgi_fast.inspect, corpus.paths)
        cases.append(Case(f"inspect, {corpus.name}", inspect, "imread", read))
    for name, job, against, yardstick in cases:
        taken = bench.race(table, name, {"ours": job, "yardstick": yardstick})
        cost = taken.ratio("ours", "yardstick")
        table.rows.append({"case": name, "ms": taken.ms("ours"), "against": against, "cost": cost})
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
            taken = race_here(jobs, min(bench.rounds, _PAIR_ROUNDS), least_seconds=0.001)
            label = ", ".join(f"{option}={value}" for option, value in both.items())
            costs[label] = taken.ratio("both", max(singles, key=taken.ms))
        for place, label in enumerate(sorted(costs, key=costs.get, reverse=True)):
            if place < _PAIRS_SHOWN or costs[label].median > _PAIR_LIMIT:
                table.rows.append({"file": name, "options": label, "cost": costs[label]})
    yield table
