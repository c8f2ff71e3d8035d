"""What every format comes down to: rows of samples at known offsets in a source."""

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import threads
from .arrays import INT64, UINT8, UINT16, Array, alpha_channel
from .findings import Finding, counted, damage
from .kernels import Kernels
from .kernels.twin import RowState
from .streams.sources import RandomAccessSource, Source
from .streams.windows import Fetch, plane_windows

if TYPE_CHECKING:
    from .img.header import ImgHeader
    from .sgi.header import SgiHeader

OPAQUE = -1  # among channel numbers: alpha that the file does not supply
_MOST_STARTS = 1 << 14  # for one call of a kernel, which bounds the memory beside the result


@lru_cache(maxsize=8)
def default_fills(channels: int) -> bytes:
    """The byte that missing samples are made of, for each channel."""
    return bytes(255 * (channel == alpha_channel(channels)) for channel in range(channels))


class RowFault(NamedTuple):
    """Rows in one bad state: the first of them, and how many there are."""

    channel: int
    row: int
    state: RowState
    rows: int


class Raster:
    """An open image. A format's subclass parses the header and says where the rows start."""

    source: Source
    width: int
    height: int
    channels: int
    damage: list[Finding]  # what is known before any row is read
    bpc = 1
    big_endian = True
    rle = False
    bottom_up = False
    indexed = False  # whether samples stand for colours
    palette: Array | None = None  # those colours, if the file gives them
    levels: tuple[int, int] | None = None  # black and white, if the header states them
    first_byte: int  # of verbatim rows, which follow each other

    def header(self) -> "SgiHeader | ImgHeader":
        raise NotImplementedError

    def notes(self, kernels: Kernels) -> Iterator[Finding]:
        """The format's own oddities. Follows `load`."""
        raise NotImplementedError

    def load(self) -> None:
        """Makes the rows ready to expand, and completes `damage`."""
        source = self.source
        self.locate_rows()
        if source.streamed:
            source.finish()
            self.damage[:0] = [source.fault] if source.fault else []

    def locate_rows(self) -> None:
        """Reads what tells where the rows are, and takes the rows themselves from a stream."""
        if self.source.streamed:
            end = self.first_byte + self.channels * self.height * self.width * self.bpc
            self.source.expect(end)
            self.source.holds(end)

    def starts(self, rows: range, channels: list[int] | None) -> Array:
        """Offsets, (rows, channels): int64, or a view of the file's own table.

        Rows count in the file's order. A channel's offsets are adjacent, as numpy likes them.
        """
        size, plane = self.width * self.bpc, self.width * self.bpc * self.height
        numbers = range(self.channels) if channels is None else channels
        planes = np.array([[self.first_byte + number * plane] for number in numbers], INT64)
        starts: Array = planes + np.arange(
            rows.start * size, rows.stop * size, rows.step * size, dtype=INT64
        )
        return starts.T

    def is_inside(self) -> bool:
        """Whether every row can be whole, going by its start alone."""
        return self.first_byte + self.channels * self.height * self.span <= self.source.size

    @property
    def dtype(self) -> np.dtype[Any]:
        return UINT8 if self.bpc == 1 else UINT16

    @property
    def span(self) -> int:
        """The most bytes a row can use. RLE at its worst takes two samples to give one."""
        return (2 * self.width + 1 if self.rle else self.width) * self.bpc

    def part_height(self, channels: int) -> int:
        """The most rows to pass to `starts` or `expand` at once."""
        return _MOST_STARTS // channels or 1

    def expand(
        self,
        kernels: Kernels,
        rows: range,
        channels: list[int] | None,
        out: Array,
        fills: bytes | None = None,
        workers: int = 1,
    ) -> list[RowFault]:
        """Fills `out`, (rows, width[, channels]). What is missing is opaque in alpha, else 0."""
        if channels is None:
            fills = fills or default_fills(self.channels)
        else:
            opaque = (OPAQUE, alpha_channel(self.channels))
            fills = fills or bytes([255 * (channel in opaque) for channel in channels])

        fetches = self._windows(rows, channels)
        faults: list[RowFault] = []

        def expand_window(number: int) -> None:
            band, data, offsets = fetches[number]()

            def expand_part(top: int, end: int) -> None:
                starts, target = offsets[top:end], out[band][top:end]
                states = kernels.expand(
                    data, starts, fills, target, self.bpc, self.big_endian, self.rle
                )
                if states:
                    table = np.frombuffer(states, UINT8).reshape(starts.shape)
                    faults.extend(_faults(table, rows[band][top:end], channels))

            # Where there are fewer windows than workers, they share one.
            threads.divide(expand_part, len(offsets), workers // len(fetches) or 1)

        threads.run(expand_window, len(fetches), workers)
        return faults

    def _windows(self, rows: range, channels: list[int] | None) -> list[Fetch]:
        source, span = self.source, self.span
        if (
            not self.rle
            and not channels
            and abs(rows.step) == 1
            and isinstance(source, RandomAccessSource)
        ):
            plane = self.height * span
            planes = range(self.first_byte, self.first_byte + self.channels * plane, plane)
            return plane_windows(source.read_into, planes, rows, span)
        starts = self.starts(rows, channels and [max(channel, 0) for channel in channels])
        if channels and OPAQUE in channels:
            starts = starts.astype(INT64)
            starts[:, np.equal(channels, OPAQUE)] = -1
        return source.windows(starts, span, self.height * self.channels)

    def outside(self, rows: range, channels: list[int] | None) -> list[RowFault]:
        """The rows that cannot be whole, going by their starts alone."""
        if self.is_inside():
            return []
        channels = channels and [channel for channel in channels if channel != OPAQUE]
        last_start = self.source.size - (1 if self.rle else self.span)
        height = self.part_height(len(channels or ()) or self.channels)
        faults: list[RowFault] = []
        for top in range(0, len(rows), height):
            part = rows[top : top + height]
            starts = self.starts(part, channels)
            if starts.max() > last_start:
                faults += _faults((starts > last_start) * RowState.CUT, part, channels)
        return faults

    def describe(self, faults: list[RowFault]) -> list[Finding]:
        """One finding for each bad state among the rows."""
        findings = []
        for state in sorted({fault.state for fault in faults}, reverse=True):
            alike = [fault for fault in faults if fault.state == state]
            channel, row, _, _ = min(alike)
            place = f"row {row} of channel {channel}"
            if state == RowState.CUT:
                start = int(self.starts(range(row, row + 1), [channel])[0, 0])
                how = f"starts at byte {start}"
                if start < self.source.size:
                    how += " and is unfinished"
                code, text = (
                    "truncated",
                    f"truncated: {place} {how}, but the file has {self.source.size}",
                )
            elif state == RowState.NO_DATA:
                code, text = "row-missing", f"{place} has no data: its offset is 0"
            elif state == RowState.SHORT:
                code, text = "row-short", f"{place} is short: it ends before {self.width} samples"
            else:
                code, text = "row-overlong", f"{place} is overlong: it passes {self.width} samples"
            if more := sum(fault.rows for fault in alike) - 1:
                text += f" (likewise {counted(more, 'more row')})"
            findings.append(damage(code, text))
        return findings


def _faults(states: Array, rows: range, channels: list[int] | None) -> Iterator[RowFault]:
    # A channel that was asked for twice counts once.
    numbers, columns = np.unique(channels or np.arange(states.shape[1]), return_index=True)
    states = states[:, columns]
    for state in np.unique(states[states != RowState.WHOLE]).tolist():
        bad = states == state
        column = int(bad.any(axis=0).argmax())
        found = np.flatnonzero(bad[:, column])
        first = min(rows[found[0]], rows[found[-1]])
        yield RowFault(int(numbers[column]), first, RowState(state), int(bad.sum()))
