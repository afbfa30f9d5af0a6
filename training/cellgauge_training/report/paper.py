"""The figures that Landwehr, Hoher and Reuter (PHME 2026) give for the Oxford cells, under our own keys."""

from statistics import fmean

from cellgauge_training.evaluation.metrics import Figures

SPEARMAN = {"soh": (0.9974, -0.9817, 0.9873, 0.9830, -0.9908), "rul": (0.9702, -0.9488, 0.9814, 0.9811, -0.9715)}

_ERRORS = ("train_mae", "mae", "worst", "nmae")  # the paper gives the last for each target's best regressor alone
_REGRESSORS: dict[str, dict[str, tuple[float, ...]]] = {
    "soh": {
        "Poly1D": (0.723, 0.764, 3.02),
        "PolyMulti": (0.159, 0.341, 4.03),
        "FFNN": (0.220, 0.305, 1.66),
        "SVR": (0.184, 0.261, 1.01, 0.0131),
        "GPR": (0.214, 0.271, 1.20),
        "GPR-LOCO": (0.202, 0.317, 5.64),
        "GPRn": (0.412, 0.463, 1.93),
    },
    "rul": {
        "Poly1D": (335, 375, 1468),
        "PolyMulti": (111, 299, 2770),
        "FFNN": (226, 247, 1729),
        "SVR": (236, 271, 1390),
        "GPR": (36, 323, 2748),
        "GPR-LOCO": (133, 249, 1734),
        "GPRn": (201, 232, 1277, 0.0533),
    },
}
REGRESSORS = {
    target: {name: dict(zip(_ERRORS, values, strict=False)) for name, values in each.items()}
    for target, each in _REGRESSORS.items()
}

_KEY_FIGURES = ("utilisation", "diagnostics", "overcycled", "cycles_left", "soh_left_points")
_CELLS = (  # at k = 2; the paper's SoH fractions are turned into points
    (0.9195, 3, 0, 354, 1.04),
    (0.9717, 4, 0, 119, 0.25),
    (0.9577, 4, 0, 203, 0.20),
    (1.0331, 2, 1, -116, -0.74),
    (0.9370, 3, 0, 271, 0.61),
    (0.9875, 3, 0, 50, 0.08),
    (0.9969, 5, 0, 17, 0.03),
    (0.9975, 4, 0, 12, -0.52),
)
MONITORING = {f"Cell{at}": dict(zip(_KEY_FIGURES, values, strict=True)) for at, values in enumerate(_CELLS, 1)}
MEAN_MONITORING = {key: fmean(cell[key] for cell in MONITORING.values()) for key in _KEY_FIGURES}


def applies_to(results: Figures) -> bool:
    """Only beside the same cells, splits and labels do the paper's figures mean anything."""
    return bool(
        "oxford" in results["dataset"].lower()
        and results.get("cells", {}).keys() == MONITORING.keys()
        and results["protocol"] in ("study", "sensors")
        and (results["label"], results["end_of_life_rule"]) == ("cc_charge_ah", "first-checkup")
    )
