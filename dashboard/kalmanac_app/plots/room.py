"""What of a plot is in sight, and where on it there is still room for a label."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.arrays import Floats

Limits = tuple[float, float]


@dataclass(frozen=True, eq=False)
class View:
    """The lower left and upper right `corners` (2, 2) in sight, and their `size` (2,) in pixels."""

    corners: Floats
    size: Floats

    @property
    def scale(self) -> Floats:
        """Pixels per unit (2,) of x and y."""
        return self.size / (self.corners[1] - self.corners[0])

    def to_pixels(self, points: ArrayLike) -> Floats:
        return (np.reshape(points, (-1, 2)) - self.corners[0]) * self.scale

    def from_pixels(self, pixels: ArrayLike) -> Floats:
        return np.reshape(pixels, (-1, 2)) / self.scale + self.corners[0]

    def shows(self, pixels: Floats, margin: Floats | float = 0) -> np.ndarray:
        return np.minimum(pixels - margin, self.size - margin - pixels).min(axis=1) >= 0


class Room:
    """Boxes that are taken, in pixels. `moved` maps a displaced marker's place to its site's.

    `tracks` are closely spaced points (legs, k, 2) along any routes, and `detours` (j, 2) along
    the ways to fallbacks. Both are to be left in sight.
    """

    def __init__(self, view: View) -> None:
        self.view, self._taken, self.tracks = view, np.empty((0, 4)), np.empty((0, 0, 2))
        self.detours = np.empty((0, 2))
        self.moved: list[tuple[Floats, Floats]] = []

    def take(self, centres: Floats, half_size: Floats | float) -> None:
        centres = np.reshape(centres, (-1, 2))
        self._taken = np.vstack([self._taken, np.c_[centres, centres * 0 + half_size]])

    @property
    def centres(self) -> Floats:
        """Those (k, 2) of the boxes that are taken."""
        return self._taken[:, :2]

    def collisions(self, centres: Floats, half_size: Floats | float) -> np.ndarray:
        """How many taken boxes a box at each of the `centres` (k, 2) would overlap."""
        gaps = np.abs(centres[:, None] - self._taken[:, :2]) - self._taken[:, 2:] - half_size
        return (gaps < 0).all(axis=2).sum(axis=1)

    def is_crossed(self, start: Floats, ends: Floats) -> np.ndarray:
        """Whether a line from `start` to each of the `ends` (k, 2) runs into a taken box."""
        ways, offsets = (ends - start)[:, None], self.centres - start
        shares = ((ways * offsets).sum(axis=2) / (ways**2).sum(axis=2)).clip(0, 1)
        gaps = np.linalg.norm(offsets - shares[:, :, None] * ways, axis=2)
        # It may start within a box, if it does not go deeper.
        least = np.minimum(self._taken[:, 2:].min(axis=1), 0.9 * np.linalg.norm(offsets, axis=1))
        return (gaps < least).any(axis=1)

    def take_first(self, centres: Floats, half_size: Floats | float) -> Floats | None:
        """Take the first of the places (k, 2) that is free and in sight, if there is one."""
        free = self.view.shows(centres, half_size) & (self.collisions(centres, half_size) == 0)
        if not free.any():
            return None
        self.take(centres[free.argmax()], half_size)
        return centres[free.argmax()]


def half_size_of(words: str, height: float) -> Floats:
    """About half the width and height of a line of text."""
    return np.array([0.28 * height * len(words) + 2, height / 2 + 2])
