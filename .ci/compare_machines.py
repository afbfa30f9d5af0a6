"""Diagnose the raw Oxford curve on one machine (`write`), and hold another to the same unrounded result (`compare`)."""

import argparse
import json
import os
import platform
import sys
from pathlib import Path
from typing import Any

import numpy as np

import cellgauge

TOLERANCE = 1e-6  # absolute: points of SoH, cycles of remaining life


def diagnose_here() -> dict[str, Any]:
    log = Path(os.environ["CELLGAUGE_DATA"], "logs", "oxford_cell1_cycle0_1hz.csv")
    time_s, voltage_v, current_a, _ = np.loadtxt(log, delimiter=",", skiprows=1, unpack=True)
    diagnosis = cellgauge.load_model("oxford").diagnose(time_s, voltage_v, current_a)
    if diagnosis.status != "ok":
        sys.exit(f"the raw curve was refused on {platform.machine()}: {diagnosis.message}")
    return {"machine": platform.machine(), "numpy": np.__version__, "diagnosis": vars(diagnosis)}


def compare(there: dict[str, Any], machine: str, numpy_release: str) -> None:
    if there["machine"] != machine or not there["numpy"].startswith(f"{numpy_release}."):
        sys.exit(f"expected numpy {numpy_release} on {machine}, got {there['numpy']} on {there['machine']}")
    here = diagnose_here()
    worst = 0.0
    for name, expected in here["diagnosis"].items():
        found = there["diagnosis"][name]
        if isinstance(expected, float | tuple):
            difference = float(np.abs(np.subtract(found, expected)).max())
            worst, agrees = max(worst, difference), difference <= TOLERANCE
        else:
            agrees = found == expected
        if not agrees:
            sys.exit(f"{name} is {found!r} on {machine} and {expected!r} on {here['machine']}")
    print(f"{machine} (numpy {there['numpy']}) is within {worst:.1e} of {here['machine']} (numpy {here['numpy']})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=["write", "compare"])
    parser.add_argument("file", type=Path)
    parser.add_argument("--machine", help="that must have written the file")
    parser.add_argument("--numpy", help="the release that must have written the file")
    arguments = parser.parse_args()
    if arguments.step == "write":
        arguments.file.write_text(json.dumps(diagnose_here()))
    else:
        compare(json.loads(arguments.file.read_text()), arguments.machine, arguments.numpy)


if __name__ == "__main__":
    main()
