"""Accuracy on cells left out of training, as predicted by the runtime from exported bundles."""
