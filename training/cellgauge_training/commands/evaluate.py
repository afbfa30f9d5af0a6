"""`cellgauge evaluate`."""

import argparse
import json
import os
from pathlib import Path

from cellgauge.errors import UsageError
from cellgauge_training.commands.flags import add_dataset_flags, dataset_from
from cellgauge_training.labels import LabelRule
from cellgauge_training.records import read_records

PROTOCOL_HELP = (
    "cells (default): leave one cell out; study: the paper's labels, splits and seven regressors; "
    "sensors: the paper's labels and splits for the default method"
)


def configure(parser: argparse.ArgumentParser) -> None:
    add_dataset_flags(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for results.json and report.html")
    parser.add_argument("--protocol", choices=("cells", "study", "sensors"), default="cells", help=PROTOCOL_HELP)
    parser.add_argument("--workers", type=int, default=os.cpu_count() or 1, metavar="N", help="default: one a core")


def run(args: argparse.Namespace) -> int:
    if args.workers < 1:
        raise UsageError(f"--workers must be at least 1, got {args.workers}")
    dataset = dataset_from(args)

    # torch takes seconds to load, which --help and a wrong flag should not wait for.
    from cellgauge_training.evaluation.protocols import PROTOCOLS, evaluate
    from cellgauge_training.trainer import Recipe

    protocol = PROTOCOLS[args.protocol]
    usual = protocol.labels(dataset)
    labels = LabelRule(args.label or usual.column, args.eol or usual.end_of_life)
    recipe = Recipe(method=args.method or protocol.method, labels=labels, seed=args.seed)
    records = read_records(dataset, labels, args.exclude)
    args.out.mkdir(parents=True, exist_ok=True)
    results = evaluate(args.protocol, dataset, records, recipe, args.workers)
    (args.out / "results.json").write_text(json.dumps(results, indent=1, allow_nan=False), encoding="utf-8")
    return 0
