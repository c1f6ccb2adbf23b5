"""Enclosures hold the rational value, also where doubles cancel, underflow or overflow."""

import operator
from dataclasses import replace
from fractions import Fraction

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from mip_objsel import Constraint, Input, Objective
from mip_objsel.problem.kinds import KINDS
from mip_objsel.proof.arithmetic import Enclosure, Exact
from mip_objsel.proof.functions import deviations, minorant, value
from tests.cases import random_objective
from tests.proof import plain_checker

doubles = st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from(
    [1e17, -1e17, 1.0, 0.1]
)
vectors = st.lists(doubles, min_size=3, max_size=3).map(np.array)
seeds = st.integers(0, 10**6)


def assert_holds(enclosure, values):
    for lower, true, upper in zip(
        enclosure.lower.tolist(), values, enclosure.upper.tolist(), strict=True
    ):
        assert not lower > true  # an end that is NaN says nothing
        assert not upper < true


@settings(max_examples=300)
@given(vectors, vectors, vectors)
def test_each_operation_holds_the_rational_value(x, y, z):
    matrix, (a, b, c) = sparse.csr_array(np.array([y, z])), map(plain_checker.exact, (x, y, z))
    products = [plain_checker.dot(b, a), plain_checker.dot(c, a)]
    assert Exact.of(x).mapped_by(matrix).values.tolist() == products
    with np.errstate(all="ignore"):
        assert_holds(Enclosure.of(x).mapped_by(matrix), products)
        assert_holds(Exact.of(x).mapped_by(matrix).enclosure(), products)
        assert_holds(Enclosure.of(x).sum(), [sum(a)])
        rough, true = Enclosure.of(x) - Enclosure.of(y), list(map(operator.sub, a, b))
        assert_holds(rough.mapped_by(matrix), [plain_checker.dot(row, true) for row in (b, c)])
        for operation in (operator.add, operator.sub, operator.mul):
            assert_holds(operation(rough, Enclosure.of(z)), list(map(operation, true, c)))
        if z.all():
            assert_holds(
                rough / Enclosure.of(abs(z)), [t / abs(d) for t, d in zip(true, c, strict=True)]
            )


@settings(max_examples=200)
@given(vectors, vectors)
def test_a_product_in_which_nothing_cancels_is_held(x, row):
    true = plain_checker.dot(*map(plain_checker.exact, (abs(row), abs(x))))
    with np.errstate(all="ignore"):
        assert_holds(Enclosure.of(abs(x)).mapped_by(sparse.csr_array(abs(row)[None])), [true])


def test_a_long_sum_that_rounds_the_same_way_every_time_is_still_held():
    terms = np.r_[1.0, np.full(100_000, 2.0**-53)]
    true = 1 + Fraction(100_000, 2**53)
    for sign in (1, -1):
        point = Enclosure.of(sign * np.ones(len(terms)))
        assert_holds(point.mapped_by(sparse.csr_array(terms[None])), [sign * true])


@given(seeds)
def test_a_norm_is_enclosed_and_its_exact_root_is_from_above(seed):
    random = np.random.default_rng(seed)
    function, x = random_objective(random, "f", "norm", np.ones(3)), random.normal(size=3)
    squares = replace(function, kind="squared_error", offset=0)
    square = 3 * plain_checker.value(squares, plain_checker.exact(x))
    (root,) = value(function, Exact.of(x)).values - Fraction(function.offset)
    assert (root - Fraction(1, 2**1200)) ** 2 < square <= root**2
    assert_holds(value(function, Enclosure.of(x)), [root + Fraction(function.offset)])
    slopes, _ = minorant(function.terms[0], Exact.of(0.7), Exact.of(10 * x))
    assert slopes.values @ slopes.values <= Fraction(0.7) ** 2


@settings(max_examples=60)
@given(seeds, st.sampled_from([kind for kind in KINDS if kind != "norm"]))
def test_values_match_plain_fractions(seed, kind):
    random = np.random.default_rng(seed)
    function, x = random_objective(random, "f", kind, np.ones(3)), random.normal(size=3)
    true = plain_checker.value(function, plain_checker.exact(x))
    assert value(function, Exact.of(x)).values.tolist() == [true]
    assert_holds(value(function, Enclosure.of(x)), [true])
    assert Fraction(function.offset) + function.terms[0].exact_value(x) == true


@settings(max_examples=60)
@given(seeds, st.sampled_from(list(KINDS)), st.floats(0.01, 5))
def test_any_proposed_slopes_give_a_minorant(seed, kind, weight):
    random = np.random.default_rng(seed)
    function = random_objective(random, "f", kind, np.ones(3))
    (term,), weight = function.terms, Exact.of(weight)
    slopes, constant = minorant(term, weight, Exact.of(random.normal(size=len(term))))
    for x in map(Exact.of, random.normal(scale=3, size=(20, 3))):
        below = (slopes * deviations(term, x.mapped_by(term.matrix))).sum() - constant
        assert below.values <= (weight * (value(function, x) - Exact.of(function.offset))).values


@settings(max_examples=300)
@given(vectors, vectors, doubles)
def test_an_implied_bound_cuts_off_no_feasible_plan(row, lower, side):
    row = np.abs(row)
    rows = [Constraint("row", [row], "<=", side)]
    free = Input(
        "a",
        [Objective("f", "linear", coefficients=[1, 1, 1])],
        lower,
        lower=lower,
        constraints=rows,
    )
    room = Fraction(side) - plain_checker.dot(*map(plain_checker.exact, (row, lower)))
    for j in np.flatnonzero(row):
        assert room < 0 or float(free.box[1][j]) >= Fraction(lower[j]) + room / Fraction(row[j])
