"""Which terms cosine and sine series can hold between no-flux walls."""

from collections.abc import Sequence

from ...models.formulas.expr import ZERO, Expr, fold, operator_of
from ...models.model import Model
from ...models.splitting import Chain
from .transforms import Parity

_EVEN_FUNCTIONS = {"abs", "cos", "cosh"}
_ODD_FUNCTIONS = {"sin", "tan", "sinh", "tanh", "asin", "atan", "asinh", "atanh", "erf", "sign"}


class NoParity(Exception):
    """A term is neither even nor odd about a wall, so that no cosine or sine series holds it."""


def odd_kernels(model: Model) -> frozenset[int]:
    """Their convolution turns cosines into sines, as dx does. Only kernels on a line can be odd."""
    return frozenset(index for index, kernel in enumerate(model.kernels()) if kernel.odd)


def reflections(chain: Chain, axis: int, odd: frozenset[int]) -> int:
    """How many of the operators change the parity along an axis."""
    return sum(operator.name == ("dx", "dy")[axis] or operator.kernel in odd for operator in chain)


def parities(roots: Sequence[Expr], mirrored: Sequence[bool], odd: frozenset[int]) -> tuple[Parity, ...]:
    """Fields, and coefficients that vary in space, continue evenly across the walls of the `mirrored` axes."""
    even = (0,) * len(mirrored)

    def rule(node: Expr, args: list[Parity]) -> Parity:
        if node.op in ("dx", "dy", "conv"):
            chain = (operator_of(node),)
            return tuple((was + reflections(chain, axis, odd) * mirrored[axis]) % 2 for axis, was in enumerate(args[0]))
        if all(parity == even for parity in args) or node.op in _EVEN_FUNCTIONS:
            return even
        if node.op in ("*", "/"):
            return tuple((a + b) % 2 for a, b in zip(*args, strict=True))
        if node.op == "^" and node.args[1].op == "number" and node.args[1].value % 1 == 0:
            return args[0] if node.args[1].value % 2 else even
        if node.op in ("neg", "laplace", *_ODD_FUNCTIONS):
            return args[0]
        # What is left is a sum or a choice, whose two terms must agree.
        terms = {parity for parity, arg in zip(args[-2:], node.args[-2:], strict=True) if arg is not ZERO}
        if len(terms) == 1 and (node.op in ("+", "-") or (node.op == "where" and args[0] == even)):
            return terms.pop()
        raise NoParity

    return fold(roots, rule)


def first_asymmetry(model: Model, walled: Sequence[bool]) -> tuple[str, str] | None:
    """The key and the cause, if reflection in a wall changes the model."""
    for recipe, kernel in zip(model.kernel_recipes, model.kernels(), strict=True):
        if not kernel.symmetric and not kernel.odd:
            return f"kernels.{recipe.name}", "the kernel is not symmetric"
    odd = odd_kernels(model)
    for key, equation in model.keyed_expressions.items():
        try:
            (parity,) = parities([equation], walled, odd)
        except NoParity:
            return key, "a term with an odd derivative changes on reflection"
        if any(parity):
            return key, "the equation changes sign on reflection"
    return None
