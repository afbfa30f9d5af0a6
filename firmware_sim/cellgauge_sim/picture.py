"""A picture of the gateway's estimates against the truth."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from cellgauge.errors import UsageError
from cellgauge_sim.comparison import outcome, rows_of
from cellgauge_sim.life import Life

CELLS_IN_LEGEND = 6
GREY = "0.35"
MOST_PACKS = 12  # a row each
SUFFIXES = (".png", ".jpg", ".jpeg", ".svg", ".pdf")


def check_picture(path: Path, packs: int = 1) -> None:
    """Fail before the run rather than after it."""
    if packs > MOST_PACKS:
        raise UsageError(f"a picture has room for {MOST_PACKS} packs, got {packs}; use --json for more")
    if path.suffix.lower() not in SUFFIXES:
        raise UsageError(f"{path}: end the picture's name in .png, .jpg, .svg or .pdf")
    if path.is_dir() or not path.parent.is_dir():
        raise UsageError(f"{path}: the picture must be a file in a folder that exists")


def save_picture(lives: Sequence[Life], path: Path) -> None:
    figure = Figure(figsize=(11, 4.4 * len(lives)), layout="constrained")
    for life, panel in zip(lives, figure.subfigures(len(lives), squeeze=False).ravel(), strict=True):
        panel.suptitle(f"Pack {life.name}: {life.pack.origin}\n{outcome(life)}", fontsize=11, parse_math=False)
        _draw(life, panel)
    figure.savefig(path, dpi=110)


def _draw(life: Life, panel: SubFigure) -> None:
    health, remaining = panel.subplots(1, 2)
    pack, last_cycle = life.pack, life.checkups[-1].cycle
    cycles = np.linspace(0, min(1.12 * max(last_cycle, pack.end_of_life_cycle or 0, 100), pack.last_cycle), 300)
    for index, cell in enumerate(pack.cells):
        health.plot(cycles, [cell.soh_percent(cycle) for cycle in cycles], color=f"C{index}", linewidth=1)
        if cell.end_of_life_cycle is not None:
            remaining.plot(cycles, cell.end_of_life_cycle - cycles, color=f"C{index}", linewidth=1)
    for row in rows_of(life):
        # Side by side, or the cells' intervals would hide each other.
        cycle = row.cycle + ((row.cell - 0.5) / len(pack.cells) - 0.5) * 0.02 * cycles[-1]
        for axes, value, interval in (
            (health, row.soh_percent, row.soh_interval),
            (remaining, row.rul_cycles, row.rul_interval),
        ):
            if value is not None and interval is not None:
                axes.plot([cycle, cycle], interval, color=f"C{row.cell - 1}", linewidth=1.5, alpha=0.6)
                axes.plot(cycle, value, "o", color=f"C{row.cell - 1}", markersize=4)
    for axes, label, end in (
        (health, "State of health / %", pack.end_of_life_percent),
        (remaining, "Remaining life / cycles", 0),
    ):
        axes.set(xlabel="Cycle", ylabel=label)
        axes.spines[["top", "right"]].set_visible(False)
        axes.axhline(end, color=GREY, linestyle=":", linewidth=1)
        axes.annotate("end of life", (0, end), xytext=(0, 3), textcoords="offset points", color=GREY)
        if life.ending == "stop":
            axes.axvline(last_cycle, color=GREY, linestyle="--", linewidth=1, zorder=0)
            axes.text(last_cycle, 0.97, " stop", transform=axes.get_xaxis_transform(), color=GREY, va="top")
    keys = [
        Line2D([], [], color=GREY, linewidth=1, label="truth"),
        Line2D([], [], color=GREY, marker="o", markersize=4, linestyle="", label="gateway, with 90 % interval"),
    ]
    if len(pack.cells) <= CELLS_IN_LEGEND:
        keys += [Line2D([], [], color=f"C{index}", label=f"cell {index + 1}") for index in range(len(pack.cells))]
    panel.legend(handles=keys, frameon=False, loc="outside lower center", ncols=len(keys), fontsize=9)
