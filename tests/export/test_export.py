import io
import os
import zipfile
from dataclasses import replace

import numpy as np
import onnx
import onnxruntime
import pytest

from cellgauge_export import bundle as exporting
from cellgauge_export.bundle import ExportError, export
from cellgauge_export.writing import write_whole
from support import models


@pytest.mark.parametrize("method", models.METHODS)
def test_the_runtime_equals_scikit_learn_and_onnxruntime_off_the_training_rows(method):
    fitted = models.fitted(method)
    graph = zipfile.ZipFile(io.BytesIO(models.bundle(method))).read("svr.onnx")
    onnx.checker.check_model(graph)
    inputs = 0.5 * (fitted.svr_inputs[1:] + fitted.svr_inputs[:-1])
    ours = models.model(method).estimator.svr.predict(inputs)
    theirs = onnxruntime.InferenceSession(graph).run(None, {"features": inputs.astype(np.float32)})[0].ravel()
    np.testing.assert_allclose(ours, theirs, atol=0.02)
    np.testing.assert_allclose(ours, fitted.svr_pipeline.predict(inputs), atol=0.02)


@pytest.mark.parametrize(("field", "what"), [("alpha", "mean"), ("cholesky", "variance")])
def test_an_expert_that_differs_from_torch_is_not_exported(field, what):
    fitted = models.fitted("study")
    method = fitted.model.estimator
    first, *others = method.experts
    wrong = replace(method, experts=(replace(first, **{field: 1.01 * getattr(first, field)}), *others))
    with pytest.raises(ExportError, match=f"torch differ in the experts' {what}"):
        export(replace(fitted, model=replace(fitted.model, estimator=wrong)))


def test_a_pooled_process_that_differs_from_torch_is_not_exported():
    fitted = models.fitted("robust")
    wrong = replace(fitted.model.estimator, pooled=replace(fitted.model.estimator.pooled, mean=0.01))
    with pytest.raises(ExportError, match="pooled process's mean"):
        export(replace(fitted, model=replace(fitted.model, estimator=wrong)))


def test_an_svr_that_differs_from_scikit_learn_is_not_exported(monkeypatch):
    read = exporting.svr_from_onnx
    monkeypatch.setattr(exporting, "svr_from_onnx", lambda graph: replace(read(graph), gamma=0.1))
    with pytest.raises(ExportError, match="scikit-learn differ in the SVR"):
        export(models.fitted("study"))


def test_an_svr_that_differs_from_onnxruntime_is_not_exported(monkeypatch):
    run = exporting._run_onnx
    monkeypatch.setattr(exporting, "_run_onnx", lambda *arguments: run(*arguments) + 0.1)
    with pytest.raises(ExportError, match="onnxruntime differ in the SVR"):
        export(models.fitted("study"))


def test_a_failed_write_leaves_the_old_bundle_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    write_whole(b"old", tmp_path / "model.zip")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        write_whole(b"new", tmp_path / "model.zip")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("model.zip", b"old")]
