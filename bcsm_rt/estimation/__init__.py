"""Pure functions from a snapshot of the audio to a delay, noise spectra, a response and its error.

x is the reference, d the observed signal, h the path, h∗x the echo and e = d − h∗x the residual.
Capitals are spectra. A frame is one sample of every channel. A segment is one window of an STFT,
and a bin one of its frequencies. In a PSD (power spectral density), white noise of variance v has v
in every bin. docs/algorithm.md has the whole method and a glossary.
"""
