"""Audio, responses and logs as files."""
