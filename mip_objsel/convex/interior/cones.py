"""Second-order cones followed by an orthant: their algebra, and Nesterov-Todd scaling.

A vector holds all the cones end to end, each with its head first, and then the orthant. Every
operation covers all cones at once, since a loop over them would cost more than the arithmetic.
"""

import numpy as np

from mip_objsel.problem.arrays import Array, Indices


class Cones:
    def __init__(self, sizes: Indices) -> None:
        self.sizes = sizes
        self.length = int(sizes.sum())
        self.heads = np.cumsum(sizes) - sizes
        self.signature = np.full(self.length, -1.0)
        """The diagonal of J."""
        self.signature[self.heads] = 1.0

    def sums(self, entries: Array) -> Array:
        return np.add.reduceat(entries, self.heads)

    def spread(self, per_cone: Array) -> Array:
        return np.repeat(per_cone, self.sizes)

    def hyperbolic(self, u: Array, v: Array) -> Array:
        """uᵀJv for each cone."""
        return self.sums(self.signature * u * v)

    def product(self, u: Array, v: Array) -> Array:
        """The Jordan product u∘v."""
        product = self.spread(u[self.heads]) * v + self.spread(v[self.heads]) * u
        product[self.heads] = self.sums(u * v)
        return product

    def quotient(self, v: Array, u: Array) -> Array:
        """The w with u∘w = v."""
        head = self.hyperbolic(u, v) / self.hyperbolic(u, u)
        quotient = (v - self.spread(head) * u) / self.spread(u[self.heads])
        quotient[self.heads] = head
        return quotient

    def inverse(self, point: Array) -> Array:
        inside = point[: self.length]
        on_cones = self.signature * inside / self.spread(self.hyperbolic(inside, inside))
        return np.concatenate([on_cones, 1 / point[self.length :]])

    def longest_step(self, point: Array, direction: Array) -> float:
        """How far the point can move before it leaves the cones or the orthant."""
        cut = self.length
        speed = -float((direction[cut:] / point[cut:]).min())
        if cut:
            # Map the point to (1, 0), where the boundary is reached at ‖tail‖ − head.
            norms = self.spread(np.sqrt(self.hyperbolic(point[:cut], point[:cut])))
            unit, move = point[:cut] / norms, direction[:cut] / norms
            head = self.hyperbolic(unit, move)
            tail = move - self.spread((head + move[self.heads]) / (unit[self.heads] + 1)) * unit
            tail[self.heads] = 0.0
            speed = max(speed, float((np.sqrt(self.sums(tail * tail)) - head).max()))
        return 1 / speed if speed > 0 else np.inf


class Scaling:
    """The W with W·multipliers = W⁻¹·slacks. On a cone, W⁻² = weight·(2·axis·axisᵀ − J)."""

    def __init__(self, cones: Cones, slacks: Array, multipliers: Array) -> None:
        self.cones, self.slacks, self.multipliers = cones, slacks, multipliers
        cut = cones.length
        s, y = slacks[:cut], multipliers[:cut]
        s_norms, y_norms = np.sqrt(cones.hyperbolic(s, s)), np.sqrt(cones.hyperbolic(y, y))
        s, y = s / cones.spread(s_norms), y / cones.spread(y_norms)
        self.axis = (cones.signature * s + y) / cones.spread(np.sqrt(2 + 2 * cones.sums(s * y)))
        self.cone_weights = y_norms / s_norms
        self.weights = np.concatenate(
            [cones.spread(self.cone_weights), multipliers[cut:] / slacks[cut:]]
        )
        self._roots = np.sqrt(self.weights[:cut])
        self._scaled = self._shrink(slacks[:cut])

    def _rotate(self, axis: Array, vector: Array) -> Array:
        cones = self.cones
        head = cones.sums(axis * vector)
        rotated = vector + axis * cones.spread(
            (head + vector[cones.heads]) / (1 + axis[cones.heads])
        )
        rotated[cones.heads] = head
        return rotated

    def _shrink(self, vector: Array) -> Array:
        """W⁻¹·vector, on the cones."""
        return self._roots * self._rotate(self.axis, vector)

    def _stretch(self, vector: Array) -> Array:
        """W·vector, on the cones."""
        return self._rotate(self.cones.signature * self.axis, vector) / self._roots

    def weigh(self, vector: Array) -> Array:
        """W⁻²·vector."""
        cones, weighted = self.cones, vector.copy()
        inside = vector[: cones.length]
        along = cones.spread(2 * cones.sums(self.axis * inside))
        weighted[: cones.length] = along * self.axis - cones.signature * inside
        weighted *= self.weights
        return weighted

    def second_order(self, slack_step: Array, multiplier_step: Array) -> Array:
        """Mehrotra's correction for these steps, as a change of the multipliers."""
        cones, cut = self.cones, self.cones.length
        product = cones.product(
            self._shrink(slack_step[:cut]), self._stretch(multiplier_step[:cut])
        )
        on_cones = self._shrink(cones.quotient(product, self._scaled))
        on_orthant = slack_step[cut:] * multiplier_step[cut:] / self.slacks[cut:]
        return np.concatenate([on_cones, on_orthant])
