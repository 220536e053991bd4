"""An expression in conservation form: local + Σ over the axes of ∂(flux + ∂ potential).

A potential, such as u² in laplace(u^2), is known at the cells, and gets the narrowest stencil. A flux is evaluated at
the faces, where a coefficient that jumps can take its harmonic mean.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...models.formulas.expr import ONE, ZERO, Expr, apply, fold, rebuilt, symbols
from ...models.formulas.jets import DERIVATIVE_ALONG

#: A sum, as {(operator or None, operand): factor}. The factors are uniform in space.
_Terms = dict[tuple[str | None, Expr], Expr]


@dataclass(frozen=True)
class ConservationForm:
    local: Expr
    #: One of each for each axis.
    fluxes: list[Expr]
    potentials: list[Expr]


def _is_uniform(node: Expr) -> bool:
    return not node.spatial and not node.uses("u", "x", "y")


def _outer_terms(root: Expr, operators: Sequence[str]) -> _Terms:
    """The sum is opened only as far as it holds one of the operators, so that the rest keeps its form."""

    def rule(node: Expr, parts: list[_Terms | None]) -> _Terms | None:
        if node.op in operators:
            return {(node.op, node.args[0]): ONE}
        if not any(parts):
            return None
        opened = [part or {(None, arg): ONE} for part, arg in zip(parts, node.args, strict=True)]
        if node.op in ("+", "-", "neg"):
            last = opened[-1] if node.op == "+" else {key: -factor for key, factor in opened[-1].items()}
            first = {} if node.op == "neg" else opened[0]
            return first | {key: first.get(key, ZERO) + factor for key, factor in last.items()}
        if node.op in ("*", "/") and _is_uniform(node.args[1]):
            return {key: apply(node.op, factor, node.args[1]) for key, factor in opened[0].items()}
        if node.op == "*" and _is_uniform(node.args[0]):
            return {key: node.args[0] * factor for key, factor in opened[1].items()}
        return None

    return fold([root], rule)[0] or {(None, root): ONE}


def split_product(root: Expr, is_uniform: Callable[[Expr], bool] = _is_uniform) -> tuple[Expr, list[Expr]]:
    """A product as its uniform factor and the others."""
    uniform, others, pending = ONE, [], [root]
    while pending:
        node = pending.pop()
        if is_uniform(node):
            uniform = uniform * node
        elif node.op == "*":
            pending += node.args
        elif node.op == "neg" or (node.op == "/" and is_uniform(node.args[1])):
            uniform = -uniform if node.op == "neg" else uniform / node.args[1]
            pending.append(node.args[0])
        else:
            others.append(node)
    return uniform, others


def _potential_of(flux: Expr, derivative: str) -> Expr | None:
    """c e^(m+1)/(m + 1), if the flux is c e^m ∂e. This is Kirchhoff's transformation, for a power."""
    uniform, others = split_product(flux)
    gradients = [node for node in others if node.op == derivative]
    if len(gradients) != 1:
        return None
    others.remove(gradients[0])
    base, power = gradients[0].args[0], 1.0
    for node in others:
        if node is base:
            power += 1
        elif node.op == "^" and node.args[0] is base and node.args[1].op == "number" and node.args[1].value > 0:
            power += node.args[1].value
        else:
            return None
    return uniform / power * base**power


def _summands(flux: Expr) -> list[Expr]:
    terms, pending = [], [(flux, False)]
    while pending:
        node, negated = pending.pop()
        if node.op in ("+", "-") and node.spatial:
            pending += [(node.args[1], negated != (node.op == "-")), (node.args[0], negated)]
        else:
            terms.append(-node if negated else node)
    return terms


def conservation_form(root: Expr, dimension: int, with_potentials: bool) -> ConservationForm:
    """Potentials need equal cells."""
    derivatives = DERIVATIVE_ALONG[:dimension]
    local, fluxes, potentials = ZERO, [ZERO] * dimension, [ZERO] * dimension
    for (operator, operand), factor in _outer_terms(root, ("laplace", *derivatives)).items():
        if operator is None:
            local += factor * operand
        for axis, derivative in enumerate(derivatives):
            if operator not in ("laplace", derivative):
                continue
            for term in [apply(derivative, operand)] if operator == "laplace" else _summands(operand):
                if with_potentials and (potential := _potential_of(term, derivative)):
                    potentials[axis] += factor * potential
                else:
                    fluxes[axis] += factor * term
    return ConservationForm(local, fluxes, potentials)


def guarded(expressions: Sequence[Expr], field_count: int) -> tuple[Expr, ...]:
    """With max(u, l) for each field under a root. The symbol l is its lower bound, which an iterate may pass."""
    bounds = dict(zip(symbols("u", field_count), symbols("l", field_count), strict=True))

    def rule(node: Expr, args: list[Expr]) -> Expr:
        is_root = node.op == "sqrt" or (node.op == "^" and not (args[1].op == "number" and args[1].value % 1 == 0))
        if is_root and args[0] in bounds:
            args = [apply("max", args[0], bounds[args[0]]), *args[1:]]
        return rebuilt(node, args)

    return fold(expressions, rule)
