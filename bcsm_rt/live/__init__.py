"""The filter on an audio device."""
