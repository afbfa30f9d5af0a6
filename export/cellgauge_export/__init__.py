"""Fitted models to a bundle, checked against the libraries that fitted them."""
