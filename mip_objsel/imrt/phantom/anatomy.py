"""A pelvis made of ellipsoids, and the voxels that sample it.

Lengths are in mm from the centre of the prostate: x to the left, y to the back, z to the head.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mip_objsel.problem.arrays import Array

Mask: TypeAlias = NDArray[np.bool_]

_CONTOURED_SHARE = 0.65  # of the voxels; the normal tissue is sampled more coarsely
_CONTOURED_REACH = np.array([130.0, 80.0, 50.0])
_BODY_REACH = np.array([200.0, 140.0, 50.0])


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """An infinite radius makes it a cylinder."""

    centre: Array
    radii: Array

    def contains(self, points: Array) -> Mask:
        return (((points - self.centre) / self.radii) ** 2).sum(axis=1) <= 1


@dataclass(frozen=True, eq=False)
class Anatomy:
    body: Ellipsoid
    ctv: Ellipsoid
    ptv: Ellipsoid
    bladder: Ellipsoid
    rectum: Ellipsoid
    left_head: Ellipsoid
    right_head: Ellipsoid

    @classmethod
    def draw(cls, random: np.random.Generator) -> Self:
        """A random pelvis. Bladder and rectum touch the prostate, so both reach into the PTV."""

        def about(*typical: float, spread: float = 0.12) -> Array:
            return np.array(typical) * random.uniform(1 - spread, 1 + spread, len(typical))

        prostate, margin = about(23, 19, 21), random.uniform(7, 10)
        bladder, rectum = about(36, 26, 28, spread=0.18), about(19, 17, np.inf)
        head, hip = about(24).repeat(3), about(90, 6, 3, spread=0.08)
        bladder_x, rectum_x, body_y = random.uniform(-5, 5, 3)
        bladder_centre = np.array([bladder_x, 5 - prostate[1] - bladder[1], 0.35 * bladder[2]])
        return cls(
            body=Ellipsoid(np.array([0, body_y, 0]), about(178, 115, np.inf, spread=0.1)),
            ctv=Ellipsoid(np.zeros(3), prostate),
            ptv=Ellipsoid(np.zeros(3), prostate + margin),
            bladder=Ellipsoid(bladder_centre, bladder),
            rectum=Ellipsoid(np.array([rectum_x, prostate[1] + rectum[1], 0]), rectum),
            left_head=Ellipsoid(hip, head),
            right_head=Ellipsoid(hip * [-1, 1, 1], head),
        )

    def structures(self, points: Array) -> dict[str, Mask]:
        """The paper's seven structures. The PTV holds the CTV; Normal is all that is left."""
        ctv = self.ctv.contains(points)
        masks = {
            "Bladder": self.bladder.contains(points) & ~ctv,
            "CTV": ctv,
            "LFem": self.left_head.contains(points),
            "PTV": self.ptv.contains(points),
            "RFem": self.right_head.contains(points),
            "Rectum": self.rectum.contains(points) & ~ctv,
        }
        return masks | {"Normal": self.body.contains(points) & ~np.any(list(masks.values()), 0)}

    def voxels(self, count: int, dimensions: int) -> Array:
        """Exactly `count` voxel centres: a fine grid in the contours, and a coarse one around."""

        def is_normal(points: Array) -> Mask:
            return self.structures(points)["Normal"]

        def is_contoured(points: Array) -> Mask:
            return self.body.contains(points) & ~is_normal(points)

        wanted = round(_CONTOURED_SHARE * count)
        contoured = _sample(is_contoured, wanted, _CONTOURED_REACH, dimensions)
        contoured = np.vstack([contoured, *self._missed_landmarks(contoured)])
        normal = _sample(is_normal, count - len(contoured), _BODY_REACH, dimensions)
        points = np.vstack([contoured, normal])
        return points[np.lexsort(points.T)]

    def _missed_landmarks(self, points: Array) -> list[Array]:
        """A point in each region that a plan must trade off and that a coarse grid has missed."""
        probes = _lattice(2.0, _CONTOURED_REACH, dimensions=2)
        landmarks = []
        for sampled, region in zip(self._regions(points), self._regions(probes), strict=True):
            if not sampled.any():
                inside = probes[region]
                landmarks.append(inside[np.abs(inside - inside.mean(axis=0)).sum(axis=1).argmin()])
        return landmarks

    def _regions(self, points: Array) -> list[Mask]:
        masks = self.structures(points)
        organs = [masks["Bladder"], masks["Rectum"]]
        parts = [organ & side for organ in organs for side in (masks["PTV"], ~masks["PTV"])]
        # Voxels at its front and its back give the CTV a variance that is not zero.
        ends = [masks["CTV"] & (side * points[:, 1] > self.ctv.radii[1] / 2) for side in (-1, 1)]
        return [*ends, masks["LFem"], masks["RFem"], *parts]


def _lattice(spacing: float, reach: Array, dimensions: int) -> Array:
    steps = np.where(np.arange(3) < dimensions, reach // spacing, 0)
    axes = [spacing * np.arange(-most, most + 1) for most in steps]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)


def _sample(inside: Callable[[Array], Mask], count: int, reach: Array, dimensions: int) -> Array:
    """`count` points of a region, from about the coarsest lattice that has so many in it."""
    spacing = float(np.prod(2 * reach[:dimensions]) / count) ** (1 / dimensions)
    while True:
        points = _lattice(spacing, reach, dimensions)
        points = points[inside(points)]
        if len(points) >= count:
            break
        spacing *= float(np.clip((len(points) / count) ** (1 / dimensions), 0.7, 0.99))
    # The surplus goes from the outermost slices, and there from the far edge.
    order = np.lexsort((np.hypot(points[:, 0], points[:, 1]), np.abs(points[:, 2])))
    return points[order[:count]]
