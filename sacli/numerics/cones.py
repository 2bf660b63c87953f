"""Standard normal noise confined to any one of several cones, as a proposal for an event that needs several margins.

A normal fits the corner of such an event badly, since most of its draws fall outside one face or another. Here each
draw passes the faces one after the other, by the sequential truncation of Geweke, Hajivassiliou and Keane.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.numerics.moments import normalised

PARALLEL = 0.2  # a face's own part of its unit normal, below which it only repeats the earlier ones and is left out
DIGITS = 5  # to which faces that several cones share are alike
EVEN_SHARE = 0.05  # of the draws, since a cone's mass is only estimated
CELLS = 1 << 20  # pairs of a point and a cone that are worked on at once


@dataclass(frozen=True)
class Cones:
    """K cones of up to m faces in d dimensions. A point is inside one where `normals @ point >= offsets`."""

    normals: Array  # (K, m, d), of unit length; a row of zeros is no face
    offsets: Array  # (K, m)
    axes: Array  # (K, m, d): orthonormal, so that face j lies across the first j + 1

    @classmethod
    def of(cls, normals: Array, offsets: Array) -> "Cones":
        normals, axes = normals.round(DIGITS), np.zeros(normals.shape)
        for face in range(normals.shape[1]):
            own = normals[:, face] - np.einsum("kid,ki->kd", axes, np.einsum("kid,kd->ki", axes, normals[:, face]))
            length = np.linalg.norm(own, axis=1, keepdims=True)
            axes[:, face] = np.where(length > PARALLEL, own / np.maximum(length, PARALLEL), 0.0)
        kept = axes.any(2)
        return cls(normals * kept[..., None], np.where(kept, offsets.round(DIGITS), -np.inf), axes)

    def place(self, cube: Array) -> Array:
        """From points of the unit cube, whose first coordinate picks the cone and is then stretched."""
        ends = np.append(0.0, np.cumsum(self._shares))
        which = (np.searchsorted(ends, cube[:, 0], "right") - 1).clip(max=len(self._shares) - 1)
        first = ((cube[:, 0] - ends[which]) / self._shares[which]).clip(1e-12, 1 - 1e-12)
        noise = special.ndtri(np.column_stack([first, cube[:, 1:]]))
        free = self._along(which, noise)
        for face, move in enumerate((self._confined(which, free)[0] - free).T):
            noise += move[:, None] * self.axes[which, face]
        return noise

    def log_ratio(self, noise: Array) -> Array:
        """(n,): the log of the mixture's density over the standard one."""
        faces, members = self._faces
        found = np.full(len(noise), -np.inf)
        for run in np.array_split(np.arange(len(noise)), 1 + len(noise) * len(self.offsets) // CELLS):
            failed = (noise[run] @ faces[:, :-1].T < faces[:, -1]).astype(np.float32)
            rows, which = np.nonzero(failed @ members == 0)
            along = self._along(which, noise[run[rows]])
            edges = np.array([self._edge(which, along, face) for face in range(along.shape[1])])
            np.logaddexp.at(found, run[rows], np.log(self._shares[which]) - special.log_ndtr(-edges).sum(0))
        return found

    @cached_property
    def _slopes(self) -> Array:
        """(K, m, m), lower triangular: each face's normal along the axes. A missing face has a 1 of its own."""
        slopes = np.tril(np.einsum("kjd,kid->kji", self.normals, self.axes))
        return np.asarray(slopes + np.isinf(self.offsets)[..., None] * np.eye(self.offsets.shape[1]))

    @cached_property
    def _shares(self) -> Array:
        every = np.arange(len(self.offsets))
        masses = normalised(self._confined(every, np.zeros(self.offsets.shape))[1])
        return (1 - EVEN_SHARE) * masses + EVEN_SHARE / len(every)

    @cached_property
    def _faces(self) -> tuple[Array, Array]:
        """The distinct faces, each a normal and an offset, and (faces, K) marks of the cones that have them."""
        rows = np.concatenate([self.normals, self.offsets[..., None]], 2).reshape(self.offsets.size, -1) + 0.0
        faces, which = np.unique(rows, axis=0, return_inverse=True)
        members = np.zeros((len(faces), len(self.offsets)), np.float32)
        members[which.reshape(self.offsets.shape), np.arange(len(self.offsets))[:, None]] = 1
        return faces, members

    def _along(self, which: Array, noise: Array) -> Array:
        faces = range(self.offsets.shape[1])
        return np.column_stack([np.einsum("nd,nd->n", noise, self.axes[which, face]) for face in faces])

    def _edge(self, which: Array, along: Array, face: int) -> Array:
        """Where the face crosses its own axis, given the coordinates along the earlier ones."""
        slopes = self._slopes[which, face]
        earlier = np.einsum("ni,ni->n", slopes[:, :face], along[:, :face])
        return np.asarray((self.offsets[which, face] - earlier) / slopes[:, face])

    def _confined(self, which: Array, free: Array) -> tuple[Array, Array]:
        """Standard normal coordinates moved past each edge in turn, and the log of the chance of passing them."""
        along, logs = free.copy(), np.zeros(len(free))
        for face in range(free.shape[1]):
            passing = special.log_ndtr(-self._edge(which, along, face))
            along[:, face], logs = -special.ndtri_exp(special.log_ndtr(-free[:, face]) + passing), logs + passing
        return along, logs
