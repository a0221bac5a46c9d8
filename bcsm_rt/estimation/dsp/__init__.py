"""Signal processing that the estimators share."""
