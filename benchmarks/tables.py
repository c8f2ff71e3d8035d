"""A run's results, as Markdown and as JSON."""

import json
import statistics
from dataclasses import dataclass, field
from pathlib import Path

from .timing import Ratio

Cell = str | int | float | Ratio
Row = dict[str, Cell]
MEAN = "geometric mean"
_NOISY_SPREAD = 0.1


@dataclass
class Table:
    name: str
    caption: str
    rows: list[Row] = field(default_factory=list)

    def add_geometric_means(self) -> None:
        """Of each column that has a ratio in every row."""
        means: Row = {"workload": MEAN}
        for column in self.columns():
            cells = [row.get(column) for row in self.rows]
            if all(isinstance(cell, Ratio) for cell in cells):
                means[column] = statistics.geometric_mean(cell.median for cell in cells)
        self.rows.append(means)

    def columns(self) -> list[str]:
        fullest_first = sorted(self.rows, key=len, reverse=True)
        return list(dict.fromkeys(column for row in fullest_first for column in row))

    def markdown(self) -> str:
        columns = self.columns()
        lines = [columns, *([_shown(row.get(name, "")) for name in columns] for row in self.rows)]
        widths = [max(3, *(len(line[i]) for line in lines)) for i in range(len(columns))]
        lines.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
        padded = (
            [line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in lines
        )
        return "\n".join(f"| {' | '.join(line)} |" for line in padded)

    def __str__(self) -> str:
        text = f"{self.name}: {self.caption}\n\n{self.markdown() if self.rows else ''}"
        cells = [cell for row in self.rows for cell in row.values()]
        spreads = [cell.spread for cell in cells if isinstance(cell, Ratio)]
        if spreads and (typical := statistics.median(spreads)) > _NOISY_SPREAD:
            text += (
                f"\n\nWarning: a typical ratio here moved by ±{typical:.0%} between rounds. "
                "The machine is too noisy to trust this table."
            )
        return text


@dataclass
class Run:
    setting: dict[str, str]
    tables: list[Table] = field(default_factory=list)

    def save(self, path: Path) -> None:
        tables = [vars(table) for table in self.tables]
        path.write_text(json.dumps({"setting": self.setting, "tables": tables}, indent=1) + "\n")

    @classmethod
    def load(cls, path: Path) -> "Run":
        saved = json.loads(path.read_text())
        tables = [Table(**table) for table in saved["tables"]]
        for row in (row for table in tables for row in table.rows):
            row |= {name: Ratio(*cell) for name, cell in row.items() if isinstance(cell, list)}
        return cls(saved["setting"], tables)


def _shown(cell: Cell) -> str:
    if isinstance(cell, Ratio):
        return _shown(cell.median) + (f"±{cell.spread:.0%}" if cell.spread else "")
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell >= 100 else f"{cell:#.3g}".rstrip(".")
    return str(cell)
