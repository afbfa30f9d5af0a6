"""The flags that `train` and `evaluate` share."""

import argparse
import math
import sys
from dataclasses import replace
from pathlib import Path

from cellgauge.errors import UsageError
from cellgauge_training.datasets.dataset import Dataset
from cellgauge_training.datasets.load import load_dataset


def add_dataset_flags(parser: argparse.ArgumentParser) -> None:
    """`--label` and `--eol` are None unless given, since a protocol of `evaluate` has defaults of its own."""
    parser.add_argument("dataset", type=Path, metavar="DATASET", help="a folder with dataset.toml")
    parser.add_argument("--method", choices=("robust", "study"), help="default: robust; study is the paper's")
    parser.add_argument("--label", metavar="COLUMN", help="the capacity in checkups.csv (default: capacity_ah)")
    parser.add_argument("--eol", choices=("interpolated", "first-checkup"), help="default: interpolated")
    parser.add_argument("--window", nargs=2, type=float, metavar=("LOW", "HIGH"), help="volts; overrides window_v")
    parser.add_argument(
        "--study-window", nargs=2, type=float, metavar=("LOW", "HIGH"), help="volts, for the study method's F3 to F5"
    )
    parser.add_argument(
        "--exclude", type=_names, action="extend", default=[], metavar="CELL,CELL", help="leave cells out"
    )
    parser.add_argument("--seed", type=_seed, default=0, help="default: 0")


def dataset_from(args: argparse.Namespace) -> Dataset:
    """The data set with the flags' windows. What loading skipped is printed."""
    windows = {
        "window_v": _window("--window", args.window),
        "study_window_v": _window("--study-window", args.study_window),
    }
    dataset = load_dataset(args.dataset)
    for note in dataset.notes:
        print(note, file=sys.stderr)
    return replace(
        dataset,
        window_v=windows["window_v"] or dataset.window_v,
        study_window_v=windows["study_window_v"] or dataset.study_window_v,
    )


def _window(flag: str, ends_v: list[float] | None) -> tuple[float, float] | None:
    if ends_v is None:
        return None
    low_v, high_v = ends_v
    if not (math.isfinite(high_v) and 0 < low_v < high_v < 10):
        raise UsageError(f"{flag} takes a cell's low and high voltage in volts, got {low_v:g} and {high_v:g}")
    return low_v, high_v


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _seed(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) < 2**32):
        raise argparse.ArgumentTypeError(f"must be a whole number from 0 to {2**32 - 1}, got {text!r}")
    return int(text)
