import numpy as np
import pytest

from mip_objsel import generate
from mip_objsel.convex.conic import ConicForm
from mip_objsel.convex.goals import Minimax
from mip_objsel.convex.interior.cones import Cones, Scaling
from mip_objsel.convex.interior.newton import Newton, Structure
from mip_objsel.convex.interior.program import Program
from mip_objsel.convex.restricted import solve_restricted
from mip_objsel.convex.rows import row_store
from mip_objsel.problem.batch import Batch
from tests.cases import ALL_KINDS, TAIL_KINDS, random_instance


def inside(cones, length, random):
    point = random.uniform(0.1, 2, length)
    point[cones.heads] += np.sqrt(cones.sums(point[: cones.length] ** 2))
    return point


@pytest.mark.parametrize(
    ("inputs", "kinds"),
    [(1, ALL_KINDS), (3, ALL_KINDS), (3, ("variance", "max", "excess", *TAIL_KINDS))],
)
def test_the_eliminations_solve_the_same_system_as_a_dense_solver(inputs, kinds):
    random = np.random.default_rng(inputs)
    form = ConicForm(
        Batch(random_instance(0, kinds, inputs=inputs, limits=True).inputs),
        Minimax.of(np.arange(8), -1),
    )
    program, cones = Program(form), Cones(form.cone_sizes)
    program.admit(0, np.arange(3))
    rows, columns = len(program.rhs), len(program.cost)
    scaling = Scaling(cones, inside(cones, rows, random), inside(cones, rows, random))
    assert scaling.weigh(scaling.slacks) == pytest.approx(scaling.multipliers)

    matrix = np.column_stack([program.times(unit) for unit in np.eye(columns)])
    normal = matrix.T @ np.column_stack([scaling.weigh(column) for column in matrix.T])
    residual, per_row = random.normal(size=columns), random.normal(size=rows)
    step, image = Newton(Structure(program), scaling).solve(residual, per_row)
    assert step == pytest.approx(
        np.linalg.solve(normal, residual + matrix.T @ per_row), rel=1e-6, abs=1e-8
    )
    assert image == pytest.approx(matrix @ step)


@pytest.mark.parametrize("seed", range(10))
def test_the_longest_step_ends_on_the_boundary(seed):
    random, cones = np.random.default_rng(seed), Cones(np.array([3, 5]))
    point, direction = inside(cones, 10, random), random.normal(size=10)
    end = point + cones.longest_step(point, direction) * direction
    margins = [end[0] - np.linalg.norm(end[1:3]), end[3] - np.linalg.norm(end[4:8]), *end[8:]]
    assert min(margins) == pytest.approx(0, abs=1e-9)


def test_each_voxel_is_stored_once_and_beamlet_ratios_are_thin():
    phantom = generate(300, seed=0)
    store = row_store(phantom.instance().inputs[0])
    assert store.matrix.shape[0] <= phantom.patient.voxels + 4  # and the mean rows of L1@0
    assert len(store.thin.rhs) == 3 * phantom.patient.beamlets


def test_a_phantom_runs_on_the_tuned_path_for_every_kind_of_set():
    batch, random = Batch(generate(1000, seed=3).instance().inputs), np.random.default_rng(0)
    for size in (1, 1, 2, 3, 6, 6, 12, 32):
        bracket = solve_restricted(batch, random.choice(32, size, replace=False)).bracket
        assert bracket.backend == "interior"
        assert bracket.within(1e-5, 1e-2)
