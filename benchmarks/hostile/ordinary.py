"""Well-scaled drafts in small integers, for the traps to work on."""

import numpy as np

from benchmarks.hostile.draft import LEVEL_FIELDS, SQUARED, Draft, Row, Shape

PIECEWISE_LINEAR = ("linear", "max", "excess", "shortfall")
KINDS = PIECEWISE_LINEAR + SQUARED


def integers(random, *shape):
    """A vector, or rows, of small whole numbers that are not all 0."""
    entries = random.integers(-3, 4, shape).astype(float)
    entries[..., random.integers(shape[-1])] += ~entries.any(axis=-1)
    return entries


def across(random, count, *directions):
    """Rows of small whole numbers, at right angles to the directions if there are such rows."""
    rows = integers(random, 200, len(directions[0]))
    return rows[np.argsort((rows @ np.transpose(directions)).any(axis=1), kind="stable")[:count]]


def levelled(matrix, plan):
    """The matrix with one column changed, so that all its rows have one product with the plan."""
    if not plan.any():
        return matrix
    j = np.where(plan == 0, np.inf, np.abs(plan)).argmin()  # this entry divides the others
    products, matrix = matrix @ plan, matrix.copy()
    matrix[:, j] -= (products - products[0]) / plan[j]
    return matrix


def random_shape(random, kind, plan):
    count = random.integers(1 if kind in LEVEL_FIELDS else 2, 4)
    matrix, slopes = integers(random, count, len(plan)), integers(random, len(plan))
    if kind not in LEVEL_FIELDS and np.abs(plan).max() > 4:
        matrix = levelled(matrix, plan)  # these kinds have no level to follow the plan
    above = random.integers(-2, 5, count) * (-1.0 if kind.endswith("shortfall") else 1.0)
    return Shape(kind, matrix, above, slopes * (kind == "linear" or random.random() < 0.3))


def height_and_gradient(shape, plan, step=0.0):
    """A shape's matrix term at plan + step, counted from its floor, or for `max` from the plan."""
    if shape.kind == "linear":
        return 0.0, np.zeros(len(plan))
    sign = -1.0 if shape.kind.endswith("shortfall") else 1.0
    matrix = sign * shape.matrix
    deviations = sign * shape.above if shape.kind in LEVEL_FIELDS else matrix @ plan
    deviations = deviations + matrix @ (step + np.zeros(len(plan)))
    if shape.kind == "max":
        return 0.0, matrix[deviations.argmax()]
    if shape.kind == "variance":
        deviations = deviations - deviations.mean()
    elif shape.kind != "squared_error":
        deviations = np.maximum(deviations, 0.0)
    if shape.kind in SQUARED:
        return np.mean(deviations**2), 2 * deviations @ matrix / len(matrix)
    return deviations.mean(), (deviations > 0) @ matrix / len(matrix)


def ordinary_draft(random, variables, kinds, distance):
    """A draft whose plan is about `distance` from the origin."""
    plan = distance * random.choice([-2.0, -1.0, 0.0, 1.0, 1.0, 2.0], variables)
    below, above = (random.choice([0.5, 1, 2, 3], variables) for _ in range(2))
    downhill = np.sign(integers(random, variables) * (random.random(variables) < 0.8))
    draft = Draft(plan, below, above, downhill)
    for j in np.flatnonzero(random.random(variables) < np.where(downhill, 0.05, 0.6)):
        sign, room = (1, below) if random.random() < 0.7 else (-1, above)
        room[j] = 0.0
        draft.rising.append(sign * np.eye(variables)[j])
    draft.objectives = [_objective(random, kind, draft) for kind in kinds]
    _add_constraints(random, draft, KINDS if set(kinds) & set(SQUARED) else PIECEWISE_LINEAR)
    if random.random() < 0.25:
        open_bounds(random, draft, lambda: np.inf)
    return draft


def _objective(random, kind, draft):
    """Its value at the plan is enough, as a rule, to keep it positive within the bounds."""
    for _ in range(8):
        shape = random_shape(random, kind, draft.plan)
        height, gradient = height_and_gradient(shape, draft.plan)
        if (shape.slopes + gradient) @ draft.downhill < 0:
            break
    else:
        shape.slopes = shape.slopes - draft.downhill
    slopes = shape.slopes + gradient * (kind == "max")
    fall = height + np.maximum(slopes * draft.room_below, -slopes * draft.room_above).sum()
    shape.margin = float(fall * random.choice([0.5, 1, 1, 1, 1.5]) + random.integers(1, 17) / 4)
    return shape


def add_face(random, draft):
    """A row that the plan meets with no room."""
    (slopes,) = across(random, 1, draft.downhill)
    draft.rows.append(Row(-slopes if slopes @ draft.downhill > 0 else slopes))
    draft.rising.append(-draft.rows[-1].slopes)


def _add_constraints(random, draft, kinds):
    variables = len(draft.plan)
    for slopes in integers(random, random.integers(3), variables):
        draft.rows.append(Row(slopes, random.choice([0.5, 1, 2])))
    if variables > 1 and random.random() < 0.3:
        add_face(random, draft)
    if variables > 2 and random.random() < 0.3:
        equalities = list(across(random, 1 + (variables > 3), draft.downhill))
        if random.random() < 0.5:
            equalities.append(equalities[0] + 2 * equalities[-1])
        draft.rows += [Row(slopes, equal=True) for slopes in equalities]
        draft.rising += [equalities[0], -equalities[0]]
    if random.random() < 0.25:
        limit = random_shape(random, str(random.choice(kinds)), draft.plan)
        limit.margin = random.choice([0, 0.5, 1, 2, 4])
        draft.limits.append(limit)
        if limit.margin == 0:
            draft.rising.append(-limit.slopes - height_and_gradient(limit, draft.plan)[1])


def open_bounds(random, draft, new_room):
    """Move some bounds far off. Mostly a slanted row then keeps their variable near the plan."""
    axes = np.eye(len(draft.plan))
    for j in np.flatnonzero(random.random(len(axes)) < 0.7):
        for sign, room in ((-1, draft.room_below), (1, draft.room_above)):
            if 0 < room[j] < np.inf and random.random() < 0.8:
                if random.random() < 0.6:
                    slant = axes[random.integers(len(axes))] * random.choice([-0.25, 0.25])
                    draft.rows.append(Row(sign * axes[j] + slant, room[j]))
                room[j] = new_room()
