"""Draws a run's decode and encode tables as one picture."""

from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from .tables import MEAN, Run

_COLORS = {"FFmpeg": "#e08a1e", "Pillow": "#0b62d6", "OpenImageIO": "#8a94a0"}
_BAR = 0.28


def draw(run: Run, path: Path) -> None:
    tables = [table for table in run.tables if table.name in ("decode", "encode")]
    figure = Figure(figsize=(5.5 * len(tables), 5.2), layout="constrained")
    panels = figure.subplots(1, len(tables), sharex=True, sharey=True, squeeze=False)[0]
    for axes, table in zip(panels, tables, strict=True):
        rows = [row for row in table.rows if row["workload"] != MEAN]
        for place, (name, color) in enumerate(_COLORS.items(), -1):
            ratios = {y: row[name].median for y, row in enumerate(rows) if name in row}
            heights = [y + place * _BAR for y in ratios]
            lengths = [ratio - 1 for ratio in ratios.values()]
            bars = axes.barh(heights, lengths, 0.9 * _BAR, left=1, color=color, label=name)
            labels = [f"{ratio:.3g}" for ratio in ratios.values()]
            axes.bar_label(bars, labels, padding=2, fontsize=7)
        axes.set_xscale("log")
        axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
        axes.margins(x=0.1)
        axes.set_yticks(range(len(rows)), [row["workload"] for row in rows])
        axes.set_ylim(len(rows) - 0.5, -0.5)
        axes.set_title(table.name.capitalize(), fontsize=11)
        axes.set_xlabel("time as a multiple of sgi-fast's (log scale)")
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "sgi-fast"}):
        figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)
