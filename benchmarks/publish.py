"""Redraws the manual's chart and tables from the saved run in docs/performance.json."""

import re
from pathlib import Path

from .chart import draw
from .tables import Run

DOCS = Path(__file__).parents[1] / "docs"
_MARKED_TABLE = re.compile(r"<!-- ([\w-]+) -->\n(?:\|.*\n)*")


def filled(page: str, run: Run) -> str:
    """A comment such as `<!-- decode -->` is followed by the table of that name."""
    tables = {table.name: table.markdown() for table in run.tables}
    return _MARKED_TABLE.sub(lambda mark: f"<!-- {mark[1]} -->\n{tables[mark[1]]}\n", page)


if __name__ == "__main__":
    run, page = Run.load(DOCS / "performance.json"), DOCS / "performance.md"
    page.write_text(filled(page.read_text("utf-8"), run), "utf-8")
    draw(run, DOCS / "performance.svg")
