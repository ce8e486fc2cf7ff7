"""Spherical harmonics, and the matching orthonormal coordinates of a Hermitian spin block.

Coordinate L² has rank L and order 0; L² + 2M - 1 and L² + 2M go with cos Mφ and sin Mφ. With D the
spin matrix of Rz(-φ) then Ry(-θ),

    (D A D†)[i, i] = Σ_j diagonal_tensors(d)[i, L_j] · harmonics(θ, φ)[j] · coordinates(A)[j].
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from shadows.spins.blocks import raising


@cache
def ranks(size: int) -> np.ndarray:
    """(size²,) the rank L of each coordinate."""
    return np.repeat(np.arange(size), 2 * np.arange(size) + 1)


def _waves(size: int) -> np.ndarray:
    """(size²,) each coordinate's place in the list 1, cos φ, sin φ, cos 2φ, ..."""
    return np.arange(size**2) - ranks(size) ** 2


@cache
def _tensors(size: int) -> list[np.ndarray]:
    """For each order M, [i, L - M] = T_LM[i, i + M], with Condon-Shortley signs."""
    up, tensors = raising(size), []
    raised = None
    for order in range(size):
        length = size - order
        # [J_+, ·] from this diagonal to the next. Iterating it is unstable; it only fixes signs.
        ladder = up[: length - 1, None] * np.eye(length - 1, length, 1)
        ladder -= up[order:, None] * np.eye(length - 1, length)
        vectors = np.linalg.eigh(ladder.T @ ladder)[1]
        if raised is not None:
            vectors *= np.sign((vectors * raised).sum(axis=0))
        raised = ladder @ vectors[:, 1:]
        tensors.append(vectors)
    return tensors


def diagonal_tensors(size: int) -> np.ndarray:
    """The orthogonal matrix [i, L] = T_L0[i, i]."""
    return _tensors(size)[0]


def coordinates(blocks: np.ndarray) -> np.ndarray:
    """(..., d, d) Hermitian to (..., d²) real. Tr[A B] is the dot product."""
    size = blocks.shape[-1]
    found = np.empty((*blocks.shape[:-2], size**2))
    for order, tensors in enumerate(_tensors(size)):
        parts = np.diagonal(blocks, -order, -2, -1) @ tensors * (np.sqrt(2) if order else 1)
        places = np.arange(order, size) ** 2 + 2 * order
        found[..., places - bool(order)] = parts.real
        if order:
            found[..., places] = parts.imag
    return found


def from_coordinates(found: np.ndarray, size: int) -> np.ndarray:
    """The inverse of `coordinates`."""
    blocks = np.empty((*found.shape[:-1], size, size), complex)
    for order, tensors in enumerate(_tensors(size)):
        places, rows = np.arange(order, size) ** 2 + 2 * order, np.arange(size - order)
        parts = found[..., places]
        if order:
            parts = (found[..., places - 1] + 1j * parts) / np.sqrt(2)
        diagonal = parts @ tensors.T
        blocks[..., rows + order, rows] = diagonal
        blocks[..., rows, rows + order] = diagonal.conj()
    return blocks


def _legendre(theta: np.ndarray, size: int) -> np.ndarray:
    """[M, L, angle] = sqrt((L - M)! / (L + M)!) P_L^M(cos θ)."""
    cos, sin = np.cos(theta), np.sin(theta)
    table = np.zeros((size, size, len(theta)))
    table[0, 0] = 1
    for rank in range(1, size):
        squares = np.arange(rank)[:, None] ** 2
        older = np.sqrt((rank - 1) ** 2 - squares) * table[:rank, max(rank - 2, 0)]
        newer = (2 * rank - 1) * cos * table[:rank, rank - 1]
        table[:rank, rank] = (newer - older) / np.sqrt(rank**2 - squares)
        table[rank, rank] = -np.sqrt(1 - 0.5 / rank) * sin * table[rank - 1, rank - 1]
    return table


def _fourier(phi: np.ndarray, size: int) -> np.ndarray:
    """(2 size - 1, angles): 1, √2 cos φ, √2 sin φ, √2 cos 2φ, ..."""
    angles = np.outer(np.arange(1, size), phi)
    table = np.ones((2 * size - 1, len(phi)))
    table[1::2], table[2::2] = np.sqrt(2) * np.cos(angles), np.sqrt(2) * np.sin(angles)
    return table


def harmonics(directions: np.ndarray, size: int) -> np.ndarray:
    """(size², rows) from rows of (θ, φ). One of rank L has mean square 1 / (2L + 1)."""
    theta, phi = directions.T
    waves = _waves(size)
    return _legendre(theta, size)[(waves + 1) // 2, ranks(size)] * _fourier(phi, size)[waves]


@dataclass(frozen=True, eq=False)
class Grid:
    """Directions θ x φ that average exactly any polynomial up to a degree, if it is even.

    A direction and its opposite are the same measurement, so half the circle in φ is enough.
    """

    theta: np.ndarray
    phi: np.ndarray
    weights: np.ndarray

    @classmethod
    def exact_to(cls, degree: int) -> "Grid":
        count = degree // 2 + 1
        cos, weights = np.polynomial.legendre.leggauss(count)
        phi = np.pi * np.arange(count) / count
        return cls(np.arccos(cos), phi, np.repeat(weights, count) / (2 * count))

    @property
    def directions(self) -> np.ndarray:
        """(points, 2) rows of (θ, φ), in the order of `weights`."""
        return np.stack(np.meshgrid(self.theta, self.phi, indexing="ij"), axis=-1).reshape(-1, 2)

    def synthesise(self, coefficients: np.ndarray, size: int) -> np.ndarray:
        """(size², K) to (points, K): `harmonics.T @ coefficients`, one angle at a time."""
        padded = np.zeros((2 * size - 1, size, coefficients.shape[1]))
        padded[_waves(size), ranks(size)] = coefficients
        rings = self._by_wave(size).transpose(0, 2, 1) @ padded
        values = _fourier(self.phi, size).T @ rings.transpose(1, 0, 2)
        return values.reshape(len(self.weights), -1)

    def analyse(self, values: np.ndarray, size: int) -> np.ndarray:
        """(points, K) to (size², K): the weighted sum of each harmonic times the values."""
        weighted = (self.weights[:, None] * values).reshape(len(self.theta), len(self.phi), -1)
        rings = _fourier(self.phi, size) @ weighted
        return (self._by_wave(size) @ rings.transpose(1, 0, 2))[_waves(size), ranks(size)]

    def _by_wave(self, size: int) -> np.ndarray:
        return _legendre(self.theta, size)[np.arange(1, 2 * size) // 2]
