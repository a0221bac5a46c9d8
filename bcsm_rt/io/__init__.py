"""Audio files, the live device and metric logs."""
