"""Draws the decode and encode tables as one picture."""

from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

from .against_peers import BEST
from .tables import Table

_COLORS = {BEST: "#0b62d6", "FFmpeg": "#e08a1e", "Pillow": "#6b7785", "OpenImageIO": "#b9c0c9"}


def draw(tables: list[Table], path: Path) -> None:
    tables = [table for table in tables if {BEST, "FFmpeg"} <= set(table.columns())]
    figure = Figure(figsize=(5.5 * len(tables), 5.6), layout="constrained")
    panels = figure.subplots(1, len(tables), sharey=True, squeeze=False)[0]
    for axes, table in zip(panels, tables, strict=True):
        rows = [row for row in table.rows if row.get(BEST)]
        for place, (name, color) in enumerate(_COLORS.items()):
            ratios = {y: row[name] / row[BEST] for y, row in enumerate(rows) if row.get(name)}
            bars = axes.barh(
                [y + (place - 1.5) * 0.21 for y in ratios],
                list(ratios.values()),
                0.19,
                color=color,
                label="sgi-fast" if name == BEST else name,
            )
            axes.bar_label(bars, fmt="%.1f", padding=2, fontsize=7)
        axes.set_yticks(range(len(rows)), [row["workload"] for row in rows])
        axes.set_ylim(len(rows) - 0.5, -0.5)
        axes.set_title(table.title.removesuffix(", ms"), fontsize=11)
        axes.set_xlabel("time, as a multiple of sgi-fast's (shorter is faster)")
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "sgi-fast"}):
        figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)
