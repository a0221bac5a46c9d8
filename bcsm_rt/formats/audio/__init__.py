"""Audio files, read and written in blocks."""
