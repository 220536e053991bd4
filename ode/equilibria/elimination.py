"""Every possible equilibrium of rational equations, by elimination in exact arithmetic.

On each face, resultants reduce the numerators to one polynomial in each field, whose real roots are isolated exactly.
Every equilibrium is a combination of those roots, though not every combination is one.
"""

import itertools
import operator
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import EPSILON, Array
from ...models.formulas.expr import ZERO, Expr, fold, number, substitute, walk
from ..kinetics import Kinetics

#: Exact arithmetic can take minutes with more fields than this,
_MAX_FIELDS = 5
#: with a polynomial or a resultant of a higher degree,
_MAX_DEGREE = 40
#: with a higher power, which is expanded before its degree is known,
_MAX_POWER = 12
#: or with more operations in the equations.
_MAX_NODES = 1000
#: A root's interval is narrowed by this factor at a time, until it is below the spacing of doubles.
_NARROWING = 10**9


class Candidates(NamedTuple):
    states: Array
    absent: Array


class _NotRational(Exception):
    pass


def _numerator(root: Expr, field: Any, generators: dict[Expr, Any]) -> Any:
    from sympy import Rational

    def rule(node: Expr, args: list[Any]) -> Any:
        if node in generators:
            return generators[node]
        if node.op == "number" and np.isfinite(node.value):
            return field(Rational(repr(node.value)))
        if node.op == "^" and node.args[1].op == "number" and node.args[1].value in range(-_MAX_POWER, _MAX_POWER + 1):
            result = args[0] ** int(node.args[1].value)
        elif node.op == "neg":
            result = -args[0]
        elif node.op in ("+", "-", "*"):
            result = {"+": operator.add, "-": operator.sub, "*": operator.mul}[node.op](*args)
        elif node.op == "/" and args[1]:
            result = args[0] / args[1]
        else:
            raise _NotRational
        if max(*result.numer.degrees(), *result.denom.degrees()) > _MAX_DEGREE:
            raise _NotRational
        return result

    return fold([root], rule)[0].numer.as_expr()


def _eliminate(polynomials: list[Any], keep: Any, variables: list[Any]) -> Any:
    """A nonzero polynomial in `keep` alone that vanishes at every common root."""
    from sympy import Poly, degree, resultant, total_degree

    for variable in variables:
        if variable == keep:
            continue
        having = sorted((p for p in polynomials if p.has(variable)), key=lambda p: degree(p, variable))
        polynomials = [p for p in polynomials if not p.has(variable)]
        for other in having[1:]:
            if total_degree(having[0]) * total_degree(other) > _MAX_DEGREE:
                raise _NotRational
            polynomials.append(resultant(having[0], other, variable).expand())
    nonzero = [Poly(p, keep) for p in polynomials if p != 0]
    if not nonzero:
        raise _NotRational
    return min(nonzero, key=lambda p: p.degree())


def _real_roots(polynomial: Any) -> list[float]:
    simple = polynomial.sqf_part()
    roots = []
    for low, high in simple.intervals(sqf=True) if simple.degree() > 0 else ():
        if low == high == 0:
            roots.append(0.0)
            continue
        while high - low > min(abs(low), abs(high)) * EPSILON / 2:
            low, high = simple.refine_root(low, high, eps=(high - low) / _NARROWING)
        roots.append(float((low + high) / 2))
    return roots


def candidates(kinetics: Kinetics) -> Candidates | None:
    """States and faces among which are all equilibria, or None if that cannot be shown."""
    if kinetics.size > _MAX_FIELDS or len(walk(kinetics.expressions.conditions)) > _MAX_NODES:
        return None
    from sympy import QQ, field

    model, fields = kinetics.model, kinetics.expressions.fields
    values = {p: number(value) for p, value in zip(model.parameter_symbols, model.parameter_values, strict=True)}
    rationals, *generators = field([u.value for u in fields], QQ)
    states, faces = [], []
    for absent in itertools.product(*[(0, 1) if factored else (0,) for factored in kinetics.factored]):
        free = [i for i in range(kinetics.size) if not absent[i]]
        zeros = {u: ZERO for u, gone in zip(fields, absent, strict=True) if gone}
        conditions = substitute([kinetics.expressions.conditions[i] for i in free], values | zeros)
        variables = [rationals.symbols[i] for i in free]
        try:
            by_field = dict(zip(fields, generators, strict=True))
            polynomials = [_numerator(condition, rationals, by_field) for condition in conditions]
            roots = {i: _real_roots(_eliminate(polynomials, rationals.symbols[i], variables)) for i in free}
        except (_NotRational, ZeroDivisionError):
            return None
        for state in itertools.product(*[roots.get(i, [0.0]) for i in range(kinetics.size)]):
            states.append(state)
            faces.append(absent)
    return Candidates(*(np.array(rows, float).reshape(-1, kinetics.size) for rows in (states, faces)))
