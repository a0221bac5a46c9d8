"""Test signals, noisy scenarios and the experiments of the paper."""
