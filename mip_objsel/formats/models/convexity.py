"""Pyomo expressions as convex functions, by the rules that build such functions from others."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr import polynomial_degree, value
from pyomo.core.expr.relational_expr import InequalityExpression
from pyomo.repn import generate_standard_repn

from mip_objsel.formats.models.quadratics import Polynomial
from mip_objsel.problem.arrays import as_rows
from mip_objsel.problem.errors import InputError
from mip_objsel.problem.objective import Objective


@dataclass
class Atom:
    """The largest of some affine rows, or else their Euclidean norm."""

    rows: list[Polynomial]
    is_norm: bool = False

    @property
    def is_hinge(self) -> bool:
        return len(self.rows) == 2 and not self.is_norm


@dataclass
class Convex:
    polynomial: Polynomial
    atoms: list[Atom] = field(default_factory=list)

    @property
    def is_affine(self) -> bool:
        return not (self.atoms or self.polynomial.quadratic)

    def objective(self, name: str, offset: float, width: int) -> Objective:
        """Once `Translator.as_one_kind` has been here."""
        if not self.atoms:
            return self.polynomial.convex(name, offset, width)
        rest, rows = self.polynomial, self.atoms[0].rows
        if all(atom.is_hinge for atom in self.atoms):
            # max(a, b) = b + (a − b)⁺, and the kind takes the mean of its rows.
            rest = Polynomial.sum([rest, *(atom.rows[1] for atom in self.atoms)])
            rows = [(atom.rows[0] - atom.rows[1]) * len(self.atoms) for atom in self.atoms]
            kind, level = "excess", "threshold"
        else:
            kind, level = ("norm", "target") if self.atoms[0].is_norm else ("max", "")
        slopes = as_rows([rest.linear], width).toarray()[0]
        levels: dict[str, Any] = {level: [-row.constant for row in rows]} if level else {}
        return Objective(
            name,
            kind,
            matrix=as_rows([row.linear for row in rows], width),
            coefficients=slopes if slopes.any() else None,
            offset=offset + rest.constant + (0.0 if level else rows[0].constant),
            **levels,
        )


class Translator:
    """What does not fit in one kind gets an added variable, which is at least the part's value."""

    def __init__(self, variables: list[Any]) -> None:
        self.variables = variables
        self.columns = {id(variable): j for j, variable in enumerate(variables)}
        self.added: list[tuple[str, Convex]] = []
        """Each added variable's name, and what it stands for."""
        self.owner = ""
        """The component that is being translated."""

    @property
    def width(self) -> int:
        return len(self.variables) + len(self.added)

    def polynomial(self, expression: Any) -> Polynomial | None:
        try:
            if polynomial_degree(expression) not in (0, 1, 2):
                return None
            parts = generate_standard_repn(expression, compute_values=True, quadratic=True)
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"it cannot be evaluated ({error}). Check its parameters.") from None
        if parts.nonlinear_expr is not None:
            return None
        linear = zip(parts.linear_vars, parts.linear_coefs, strict=True)
        quadratic = zip(parts.quadratic_vars, parts.quadratic_coefs, strict=True)
        return Polynomial(
            parts.constant,
            {self.columns[id(x)]: entry for x, entry in linear},
            {
                (self.columns[id(x)], self.columns[id(y)]): entry
                for (x, y), entry in quadratic
                if entry
            },
        )

    def _summands(self, expression: Any, factor: float) -> Iterator[tuple[Any, float]]:
        """The parts of a sum with their constant factors, however deep the sum is."""
        waiting = [(expression, factor)]
        while waiting:
            node, factor = waiting.pop()
            if not factor:
                continue
            constants = [polynomial_degree(each) == 0 for each in getattr(node, "args", ())]
            if polynomial_degree(node) == 0:
                yield node, factor
            elif node.is_named_expression_type():
                waiting.append((node.expr, factor))
            elif isinstance(node, nodes.SumExpression):
                waiting += [(each, factor) for each in reversed(node.args)]
            elif isinstance(node, nodes.NegationExpression):
                waiting.append((node.args[0], -factor))
            elif isinstance(node, nodes.DivisionExpression) and constants[1]:
                waiting.append((node.args[0], factor / value(node.args[1])))
            elif isinstance(node, nodes.ProductExpression) and any(constants):
                number, other = node.args if constants[0] else node.args[::-1]
                waiting.append((other, factor * value(number)))
            else:
                yield node, factor

    def convex(self, expression: Any, factor: float = 1.0) -> Convex:
        """factor·expression. Whether its quadratic part is convex shows when that is factored."""
        if (whole := self.polynomial(expression)) is not None:
            return Convex(whole * factor)
        parts = [self._part(node, own) for node, own in self._summands(expression, factor)]
        atoms = [atom for part in parts for atom in part.atoms]
        return Convex(Polynomial.sum(part.polynomial for part in parts), atoms)

    def _part(self, node: Any, factor: float) -> Convex:
        if (polynomial := self.polynomial(node)) is not None:
            return Convex(polynomial * factor)
        base, power = _as_power(node)
        if pieces := _pieces(node, factor):
            rows = [self._affine(self.convex(piece, own)) for piece, own in pieces]
            return Convex(Polynomial(), [Atom(rows)])
        if factor > 0 and power == 0.5 and (squares := self._squares(base)):
            return Convex(Polynomial(), [Atom([row * factor for row in squares], is_norm=True)])
        if factor > 0 and power == 2 and _is_never_negative(base):
            (j,) = self._added(self.convex(base)).linear
            return Convex(Polynomial(quadratic={(j, j): factor}))
        text = str(node)
        raise InputError(
            f"its part {'-' * (factor < 0)}{text[:60]}{'...' * (len(text) > 60)} is not convex, or "
            "not known to be. What is minimised or bounded above can be a sum of linear and "
            "convex quadratic terms, abs, max and Euclidean norms, with factors of at least 0."
        )

    def _squares(self, expression: Any) -> list[Polynomial] | None:
        """Affine rows whose squares sum to the expression: as written, or else by factoring."""
        rows = []
        for node, factor in self._summands(expression, 1.0):
            base, power = _as_power(node)
            if polynomial_degree(node) == 0:
                base, power, factor = 1.0, 2, factor * value(node)
            if power != 2 or factor < 0 or polynomial_degree(base) not in (0, 1):
                whole = self.polynomial(expression)
                return None if whole is None else whole.as_squares(self.width)
            rows.append(self.convex(base, factor**0.5).polynomial)
        return rows

    def cone(self, body: Polynomial) -> Convex | None:
        """body ≤ 0 as a norm, if it says Σ squares ≤ t², or ≤ y·z, of variables that are ≥ 0."""

        def is_signed(j: int) -> bool:
            least = self.variables[j].lb if j < len(self.variables) else None
            return least is not None and least >= 0

        for (y, z), entry in body.quadratic.items():
            rest = body - Polynomial(quadratic={(y, z): entry})
            is_candidate = entry < 0 and is_signed(y) and is_signed(z)
            if is_candidate and (rows := rest.as_squares(self.width)):
                first, second = (Polynomial(linear={j: np.sqrt(-entry) / 2}) for j in (y, z))
                rows += [first - second] * (y != z)  # y·z = ((y + z)/2)² − ((y − z)/2)²
                return Convex((first + second) * -1, [Atom(rows, is_norm=True)])
        return None

    def as_one_kind(self, convex: Convex) -> Convex:
        """With added variables for all but what a single objective can hold."""
        atoms = [] if convex.polynomial.quadratic else convex.atoms
        kept = [atom for atom in atoms if atom.is_hinge] or [
            atom for atom in atoms if atom.is_norm or len({r.constant for r in atom.rows}) == 1
        ][:1]
        held = set(map(id, kept))
        others = [self._added(Convex(Polynomial(), [a])) for a in convex.atoms if id(a) not in held]
        return Convex(Polynomial.sum([convex.polynomial, *others]), kept)

    def _affine(self, convex: Convex) -> Polynomial:
        return convex.polynomial if convex.is_affine else self._added(convex)

    def _added(self, convex: Convex) -> Polynomial:
        is_a_maximum = len(convex.atoms) == 1 and not convex.atoms[0].is_norm
        is_plain = is_a_maximum and not convex.polynomial.quadratic
        stated = convex if is_plain else self.as_one_kind(convex)
        self.added.append((f"a part of {self.owner}", stated))
        return Polynomial(linear={self.width - 1: 1.0})


def _as_power(node: Any) -> tuple[Any, float]:
    if isinstance(node, nodes.PowExpression) and polynomial_degree(node.args[1]) == 0:
        return node.args[0], value(node.args[1])
    if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() == "sqrt":
        return node.args[0], 0.5
    return node, 1.0


def _pieces(node: Any, factor: float) -> list[tuple[Any, float]]:
    """Expressions with factors, whose largest is factor·node. None if it is no such maximum."""
    if isinstance(node, nodes.AbsExpression) and factor > 0:
        return [(node.args[0], factor), (node.args[0], -factor)]
    sign, arguments = _extreme(node)
    return [(each, factor) for each in arguments] if sign * factor > 0 else []


def _extreme(node: Any) -> tuple[int, list[Any]]:
    """1 for a maximum and −1 for a minimum, with its arguments. An Expr_if can be either."""
    if isinstance(node, nodes.MaxExpression | nodes.MinExpression):
        return (1 if isinstance(node, nodes.MaxExpression) else -1), list(node.args)
    if isinstance(node, nodes.Expr_ifExpression) and isinstance(node.args[0], InequalityExpression):
        (smaller, larger), (then, otherwise) = node.args[0].args, node.args[1:]
        for sign in (1, -1):
            rest = generate_standard_repn(then - otherwise - sign * (larger - smaller))
            if rest.is_constant() and value(rest.constant) == 0:
                return sign, [then, otherwise]
    return 0, []


def _is_never_negative(node: Any) -> bool:
    while node.is_named_expression_type():
        node = node.expr
    sign, arguments = _extreme(node)
    floors = (value(each) for each in arguments if polynomial_degree(each) == 0)
    is_clipped = sign > 0 and max(floors, default=-1) >= 0
    return is_clipped or isinstance(node, nodes.AbsExpression) or _as_power(node)[1] == 0.5
