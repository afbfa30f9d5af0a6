"""Read a data set folder."""

import csv
import gzip
import tomllib
from collections import defaultdict
from pathlib import Path

import numpy as np

from cellgauge_training.datasets.dataset import Cell, Curve, Dataset


def load_dataset(folder: str | Path) -> Dataset:
    folder = Path(folder)
    settings = tomllib.loads((folder / "dataset.toml").read_text())
    samples = defaultdict(list)
    with gzip.open(folder / "curves.csv.gz", "rt") as file:
        for name, cycle, *values in list(csv.reader(file))[1:]:
            samples[name, float(cycle)].append(values)
    with (folder / "checkups.csv").open() as file:
        header, *rows = csv.reader(file)
    cells = []
    for name in dict.fromkeys(row[0] for row in rows):
        table = np.array([row[1:] for row in rows if row[0] == name], dtype=float)
        curves = [
            Curve(*np.array(samples[name, cycle], dtype=float).T.copy()) if (name, cycle) in samples else None
            for cycle in table[:, 0]
        ]
        cells.append(Cell(name, table[:, 0], dict(zip(header[2:], table.T[1:], strict=True)), curves))
    return Dataset(**{**settings, "window_v": tuple(settings["window_v"])}, cells=cells)
