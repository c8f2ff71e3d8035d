"""From a raster to the array that the options ask for."""

from typing import Any

import numpy as np

from . import kernels, recipes, threads
from .arrays import UINT8, Allocate, Array, image_shape, with_channel_axis
from .errors import LimitError, SgiError
from .findings import Finding, enforce, note
from .options import ReadSettings
from .raster import Raster, RowFault

_CHECK_FIRST_BYTES = 1 << 20  # a smaller result is cheaper to allocate than to check for
_BAND_PIXELS = 1 << 15  # for recipes that work in numpy: their temporaries stay in cache
_NO_PALETTE = note(
    "screen",
    "the samples are colour indices, and are returned as they are. "
    "palette= gives their colours, and raw=True asks for the indices",
)


class Rendering:
    """One read. Its shape and dtype are known from the header, before `run` does the work."""

    def __init__(self, raster: Raster, settings: ReadSettings) -> None:
        self.raster, self.settings = raster, settings
        rows = range(raster.height)
        if raster.bottom_up == (settings.origin == "top"):
            rows = range(raster.height - 1, -1, -1)
        if settings.rows is not None:
            rows = rows[settings.rows]
            rows = rows if len(rows) != 1 else range(rows[0], rows[0] + 1)  # drops a huge step
        self.rows = rows

        self.palette = raster.palette
        if settings.raw:
            self.palette = None
        elif raster.indexed and raster.palette is None:
            assert not isinstance(settings.palette, str)
            self.palette = settings.palette
        channels, dtype = (raster.channels, raster.dtype) if self.palette is None else (3, UINT8)

        self.picks: list[int] | None = None
        self.grey = False
        if settings.channels or settings.mode:
            self.picks, self.grey = recipes.pick_channels(raster.source.name, channels, settings)
            channels = len(self.picks) - 2 * self.grey
        self.channels = channels
        self.dtype: np.dtype[Any] = dtype if settings.dtype is None else settings.dtype
        self.shape = image_shape(len(rows), raster.width, channels, settings.layout)

    def run(self, allocate: Allocate = np.empty) -> tuple[Array, list[Finding]]:
        """The image, and what to warn of. Damage that `errors` does not accept is raised."""
        raster, settings = self.raster, self.settings
        size = len(self.rows) * raster.width * self.channels * self.dtype.itemsize
        if settings.max_bytes is not None and size > settings.max_bytes:
            raise LimitError(
                f"{raster.source.name}: an image of shape {self.shape} takes {size:,} bytes, "
                f"above max_bytes={settings.max_bytes}. max_bytes=None lifts the limit."
            )

        raster.load()
        findings = raster.damage
        if findings:
            enforce(raster.source.name, findings, settings.errors)
        if size > _CHECK_FIRST_BYTES and settings.errors != "salvage":
            outside = raster.outside(self.rows, self.picks if self.palette is None else None)
            enforce(raster.source.name, raster.describe(outside), settings.errors)

        image = allocate(self.shape, self.dtype) if settings.out is None else settings.out
        if settings.out is not None or allocate is not np.empty:
            self._check_out(image)
        recipe = self.recipe()
        faults = self._fill(
            recipe, image.transpose(1, 2, 0) if settings.layout == "chw" else image, size
        )
        if faults or raster.indexed:
            findings = findings + raster.describe(faults) + recipe.findings()
            enforce(raster.source.name, findings, settings.errors)
            if raster.indexed and self.palette is None and not settings.raw:
                findings.append(_NO_PALETTE)
        return image, findings

    def recipe(self) -> recipes.Recipe:
        raster, backend = self.raster, kernels.load(self.settings.backend)
        if self.palette is None:
            return recipes.for_samples(raster, backend, self.picks, self.grey, self.settings)
        picks = self.picks or [0, 1, 2]
        return recipes.Mapped(raster, backend, self.palette, picks, self.grey, self.dtype)

    def _fill(self, recipe: recipes.Recipe, out: Array, size: int) -> list[RowFault]:
        rows, raster = self.rows, self.raster
        workers = threads.worthwhile(self.settings.threads, size)
        height = raster.part_height(self.channels + 2 * self.grey)
        if recipe.direct:  # its threads share one plan of reads, since planning holds the GIL
            recipe.workers, workers = workers, 1
        else:
            height = min(height, _BAND_PIXELS // raster.width or 1)
            out = with_channel_axis(out)
        if 0 < len(rows) <= height:
            return recipe.fill(rows, out)

        faults: list[RowFault] = []

        def fill_part(number: int) -> None:
            part = slice(number * height, (number + 1) * height)
            faults.extend(recipe.fill(rows[part], out[part]))

        threads.run(fill_part, -(-len(rows) // height), workers)
        return faults

    def _check_out(self, out: Array) -> None:
        name = self.raster.source.name
        if out.shape != self.shape or out.dtype != self.dtype:
            raise SgiError(
                f"{name}: the image has shape {self.shape} and dtype {self.dtype}, "
                f"but the array to fill has shape {out.shape} and dtype {out.dtype}."
            )
        if not out.flags.writeable:
            raise SgiError(f"{name}: the array to fill is read-only.")
