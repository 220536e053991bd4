"""Write the equations' local terms so that they need the fewest transforms.

A field that occurs only linearly need not go to the grid, and an equation that is linear need not come back from it.
A term that several equations share, as predation or a reaction is, can be transformed once for them all.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ...models.formulas.expr import ONE, ZERO, Expr, apply, fold
from ...models.splitting import combination
from ..base.pointwise import is_input, leaves

#: A transform costs about as much as adding this many spectra.
_SUMS_PER_TRANSFORM = 6
#: Σ coefficient * operand, as {operand: coefficient}. An operand is ONE, a field or a nonlinear term.
Sum = dict[Expr, Expr]


class Local(NamedTuple):
    """One equation's terms without an operator."""

    #: What is evaluated on the grid for this equation alone, or ZERO.
    pointwise: Expr
    #: What is added to its spectrum.
    spectral: Sum


def _without_constant_factors(root: Expr) -> tuple[Expr, Expr]:
    """(c, term) such that root = c * term."""

    def rule(node: Expr, parts: list[tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
        if node.constant:
            return node, ONE
        if node.op not in ("*", "/"):
            return ONE, node
        coefficients, terms = zip(*parts, strict=True)
        return apply(node.op, *coefficients), apply(node.op, *terms)

    return fold([root], rule)[0]


def _as_sum(root: Expr) -> Sum:
    terms: Sum = {}
    for (_, operand), coefficient in combination(root).items():
        factor, term = _without_constant_factors(operand)
        terms[term] = terms.get(term, ZERO) + coefficient * factor
    return terms


def _inputs(roots: Sequence[Expr]) -> set[Expr]:
    return {node for root in roots for node in leaves(root) if is_input(node)}


def _divided(whole: Expr, terms: Sum, linear: set[Expr], on_grid: set[Expr], shared: set[Expr]) -> Local:
    own = {term for term in terms if term not in linear | shared}
    if own:
        own |= terms.keys() & linear & on_grid
    spectral = {term: coefficient for term, coefficient in terms.items() if term not in own}
    if not spectral:
        return Local(whole, {})
    return Local(sum((terms[term] * term for term in terms if term in own), ZERO), spectral)


def arranged(locals_: Sequence[Expr], fields: Sequence[Expr], others: Sequence[Expr]) -> list[Local]:
    """`others` are the pointwise terms that are evaluated anyway."""
    sums, linear = [_as_sum(local) for local in locals_], {ONE, *fields}
    uses = Counter(term for terms in sums for term in terms if term not in linear)
    on_grid = {ONE} | _inputs([*uses, *others])

    def cost(rows: list[Local]) -> int:
        summed = [term for row in rows for term in row.spectral]
        outputs = {*others, *(row.pointwise for row in rows), *(term for term in summed if term not in linear)} - {ZERO}
        return _SUMS_PER_TRANSFORM * (len(outputs) + len(_inputs(list(outputs)))) + len(summed) - summed.count(ONE)

    candidates = [[Local(local, {}) for local in locals_]]
    for shared in (set(), {term for term, count in uses.items() if count > 1}):
        candidates.append([_divided(*row, linear, on_grid, shared) for row in zip(locals_, sums, strict=True)])
    return min(candidates, key=cost)
