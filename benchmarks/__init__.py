"""Accuracy and speed measurements, run by `make accuracy` and `make bench`."""
