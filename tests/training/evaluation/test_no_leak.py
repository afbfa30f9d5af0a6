"""A test cell's labels must have no way to reach its own predictions."""

from dataclasses import replace

import numpy as np
import pytest

from cellgauge.policy import Policy
from cellgauge_training.comparison.regressors import REGRESSORS
from cellgauge_training.evaluation.folds import pair_folds, run_folds, single_cell_folds
from cellgauge_training.evaluation.protocols import PROTOCOLS, study_fold
from cellgauge_training.evaluation.trial import run_trial
from cellgauge_training.records import read_records
from cellgauge_training.trainer import Recipe
from support import synthetic


def relabelled(dataset, name):
    """The cell fades more slowly by its labels, which moves its every SoH and RUL, and the set's mean life."""

    def changed(cell):
        return replace(cell, labels={"capacity_ah": 2.01 - 0.82 * (2 - cell.labels["capacity_ah"])})

    return replace(dataset, cells=[changed(cell) if cell.name == name else cell for cell in dataset.cells])


def first_fold(protocol_name, dataset, make_folds, job):
    """From the labels on, as `evaluate` does it."""
    protocol = PROTOCOLS[protocol_name]
    recipe = Recipe(method=protocol.method, labels=protocol.labels(dataset))
    records = read_records(dataset, recipe.labels)
    fold, rows = make_folds(dataset, records)[0], protocol.rows(dataset, records)
    assert fold.test[0].name == "C1"
    return run_folds(lambda each: job(each, recipe, rows), [fold], workers=1)[0]


def diagnoses(trial):
    """All that the bundle said of C1: under each condition, with history, and while monitoring it."""
    lists = [each[0] for each in (*trial.by_condition.values(), *trial.by_history.values())]
    said = [prediction.diagnosis for each in lists for prediction in each]
    assert sum(diagnosis.status == "ok" for diagnosis in said) > 10
    return said, trial.lives_by_k[Policy.k][0].steps


def truths(trial):
    return np.array([(each.soh_percent, each.rul_cycles) for each in trial.by_condition["logged"][0]])


def test_the_default_methods_bundle():
    dataset = synthetic.dataset(cells=3, checkups=8)
    plain, own, other = (
        first_fold("cells", each, single_cell_folds, run_trial)
        for each in (dataset, relabelled(dataset, "C1"), relabelled(dataset, "C3"))
    )
    assert (truths(own) != truths(plain)).all()
    assert diagnoses(own) == diagnoses(plain)
    assert own.model.fingerprint == plain.model.fingerprint
    assert diagnoses(other) != diagnoses(plain), "a training cell's labels must show, or this test sees nothing"


def test_the_study_bundle_and_all_seven_regressors(monkeypatch):
    monkeypatch.setattr("cellgauge_training.comparison.regressors.NETWORK_EPOCHS", 50)
    monkeypatch.setattr("cellgauge_training.comparison.regressors.PROCESS_EPOCHS", 20)
    dataset = synthetic.dataset(cells=4, checkups=8)
    (plain_trial, plain), (own_trial, own), (other_trial, other) = (
        first_fold("study", each, pair_folds, study_fold)
        for each in (dataset, relabelled(dataset, "C1"), relabelled(dataset, "C3"))
    )
    assert (truths(own_trial) != truths(plain_trial)).all()
    assert diagnoses(own_trial) == diagnoses(plain_trial) != diagnoses(other_trial)
    assert own_trial.model.fingerprint == plain_trial.model.fingerprint
    for target in ("soh", "rul"):
        for name in REGRESSORS:
            before, after, taught = (getattr(each, target).by_regressor[name].test for each in (plain, own, other))
            assert len(before) == 16
            assert np.array_equal(after, before), (target, name)
            assert taught != pytest.approx(before), (target, name)
    assert all(np.array_equal(own.rul_by_epoch[epoch].test, each.test) for epoch, each in plain.rul_by_epoch.items())
