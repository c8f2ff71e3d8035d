"""A benchmark's results, as Markdown and as JSON."""

import statistics
from dataclasses import dataclass, field

Cell = str | int | float | None


@dataclass
class Table:
    """A column that holds ratios has "/" in its name."""

    title: str
    rows: list[dict[str, Cell]] = field(default_factory=list)

    def add_geometric_means(self) -> None:
        means: dict[str, Cell] = {"workload": "geometric mean"}
        for column in self.columns():
            if "/" in column:
                ratios = [row[column] for row in self.rows if row.get(column)]
                means[column] = statistics.geometric_mean(ratios)
        self.rows.append(means)

    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for row in self.rows for column in row))

    def markdown(self) -> str:
        columns = self.columns()
        lines = [columns, *([_shown(row.get(name)) for name in columns] for row in self.rows)]
        widths = [max(3, *(len(line[i]) for line in lines)) for i in range(len(columns))]
        lines.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
        padded = (
            [line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in lines
        )
        return f"{self.title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in padded)


def _shown(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell >= 100 else f"{cell:#.3g}".rstrip(".")
    return "" if cell is None else str(cell)
