"""WAV, which is read and written without libsndfile."""
