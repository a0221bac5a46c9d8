"""A run over a recorded pair, which `process_files` and `measure` share."""
