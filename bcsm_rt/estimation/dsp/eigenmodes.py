"""The eigendecomposition, at each frequency, of the spectral matrix of one or two references."""

import numpy as np

from .arrays import AnyArray, Array, Spectra, power


class Eigenmodes:
    """Of the Hermitian part of a (references, references, frequencies) matrix, in closed form.

    `values` is (modes, frequencies), strongest first. The weaker mode tells two references apart.
    """

    def __init__(self, matrix: Spectra) -> None:
        self._projector: Spectra | None = None  # onto the stronger mode
        self.values: Array = matrix[0].real
        if len(matrix) == 2:
            left, right = matrix[0, 0].real, matrix[1, 1].real
            cross, half = (matrix[0, 1] + matrix[1, 0].conj()) / 2, (left - right) / 2
            radius = np.sqrt(half * half + power(cross)) + 1e-100
            self.values = (left + right) / 2 + np.array([radius, -radius])
            self._projector = np.array([[radius + half, cross], [cross.conj(), radius - half]])
            self._projector /= 2 * radius

    def matrix(self, values: Array) -> AnyArray:
        """The matrix that has these eigenvalues instead."""
        if self._projector is None:
            return values[None]
        matrix: Spectra = self._projector * (values[0] - values[1])
        matrix[0, 0] += values[1]
        matrix[1, 1] += values[1]
        return matrix

    def exchanged(self, values: Array) -> Array:
        """Powers by reference as powers by mode, or the other way round."""
        if self._projector is None:
            return values
        share = self._projector[0, 0].real
        mixed: Array = share * values + (1 - share) * values[::-1]
        return mixed


def applied(matrix: AnyArray, vectors: Spectra) -> Spectra:
    """The product of a matrix and a vector at each frequency."""
    product: Spectra = matrix[:, 0] * vectors[0]
    if len(vectors) == 2:
        product += matrix[:, 1] * vectors[1]
    return product
