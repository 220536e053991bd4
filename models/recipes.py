"""A model's kernels, whose range or formula may depend on parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, Literal

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, located, suggestion
from ..kernels.base import Kernel, KernelError
from ..kernels.by_transform import ByTransform
from ..kernels.piecewise import formula_mass, from_formula, from_table
from ..kernels.shapes import SHAPES, Shape
from .computed import Computed
from .formulas.codegen import array_function
from .formulas.expr import ONE, ZERO, Expr, X, apply, indices_of, number, substitute, symbol, symbols, walk
from .scope import Scope

#: What a convolution takes to lie beyond a wall: the mirror image; nothing; or nothing, with the mass then restored.
AtWalls = Literal["reflect", "cut", "rescale"]


@dataclass(frozen=True)
class KernelEntry:
    """An entry of [kernels], as the user gave it."""

    shape: str | None = None
    range: str | float | None = None
    formula: str | float | None = None
    #: Rows (distance, weight).
    table: tuple[tuple[float, float], ...] | None = None
    normalise: bool | None = None
    transform: str | float | None = None
    walls: AtWalls | None = None

    @property
    def is_as_written(self) -> bool:
        return self.normalise is False or self.transform is not None


@dataclass(frozen=True)
class KernelRecipe:
    """What makes a kernel from the parameters' values."""

    name: str
    shape: str  # one of SHAPES, or "formula", "table" or "transform"
    #: The range of a named shape, or the formula. In a transform, the symbol x stands for k.
    expression: Expr | None = None
    table: tuple[tuple[float, float], ...] = ()
    #: Whether it is scaled to unit mass. None, if the file does not say, means that it is.
    normalise: bool | None = None
    #: None leaves it to the walls.
    walls: AtWalls | None = None

    @property
    def parameter_indices(self) -> list[int]:
        return indices_of("p", self.expression) if self.expression else []

    def build(self, parameters: Sequence[Any], dimension: int) -> Kernel:
        """The kernel at these parameter values. For a named shape they may be arrays."""
        if self.shape not in SHAPES:
            return _numerical_kernel(self, tuple(float(parameters[i]) for i in self.parameter_indices), dimension)
        (width,) = array_function((self.expression,), symbols("p", len(parameters)))(*parameters)
        if not np.all(np.isfinite(width) & (np.asarray(width) >= 0)):
            raise InputError(f"kernels.{self.name}.range: expected a number from 0 up, got {np.min(width):g}")
        return Shape(self.shape, width, dimension)

    def mass(self, parameters: Sequence[float], dimension: int) -> Expr:
        """What a convolution multiplies a uniform field by."""
        if self.normalise is not False or self.shape in SHAPES:
            return ONE
        if self.shape == "transform" and self.expression:
            (at_zero,) = substitute([self.expression], {X: ZERO})
            if np.isfinite(array_function((at_zero,), symbols("p", len(parameters)))(*np.array(parameters))[0]):
                return at_zero
        if not self.parameter_indices:
            return number(self.build((), dimension).mass)
        return apply("computed", *_own_parameters(self), value=Computed(_Mass(self, dimension)))


def _own_parameters(recipe: KernelRecipe) -> list[Expr]:
    return [symbol(f"p{i}") for i in recipe.parameter_indices]


def _profile(recipe: KernelRecipe, own_values: tuple[float, ...]) -> Callable[[Array], Array]:
    function = array_function((recipe.expression,), (X, *_own_parameters(recipe)))
    return lambda x: function(x, *np.array(own_values))[0]


@dataclass(frozen=True)
class _Mass:
    recipe: KernelRecipe
    dimension: int

    def __call__(self, own_values: tuple[float, ...]) -> float:
        if self.recipe.shape == "transform":
            return _numerical_kernel(self.recipe, own_values, self.dimension).mass
        try:
            return formula_mass(_profile(self.recipe, own_values), self.dimension)
        except KernelError as error:
            raise InputError(str(error)) from None


@lru_cache(maxsize=256)
def _numerical_kernel(recipe: KernelRecipe, own_values: tuple[float, ...], dimension: int) -> Kernel:
    normalise = recipe.normalise is not False
    try:
        if recipe.expression is None:
            distances, weights = np.array(recipe.table, float).reshape(-1, 2).T
            return from_table(distances, weights, dimension, normalise)
        if recipe.shape == "transform":
            return ByTransform(_profile(recipe, own_values))
        return from_formula(_profile(recipe, own_values), dimension, normalise)
    except KernelError as error:
        raise InputError(f"kernels.{recipe.name}.{recipe.shape}: {error}") from None


def _pointwise(source: str | float, scope: Scope, kinds: set[str], allowed: str) -> Expr:
    expression = scope.compile(source)
    if expression.spatial or not expression.kinds <= kinds:
        raise InputError(f"only {allowed} may be used here")
    return expression


def _in_variable(source: str | float, scope: Scope, variable: str) -> Expr:
    """The variable has this name even where a field or a parameter has it too."""
    names = {name: meaning for name, meaning in scope.names.items() if variable == "x" or not meaning.uses("x")}
    expression = _pointwise(
        source, replace(scope, names=names | {variable: X}), {"p", "x"}, f"parameters and {variable}"
    )
    if any(node.op == "data" for node in walk([expression])):
        raise InputError("a kernel cannot use [data]; give its own table")
    return expression


def kernel_recipe(name: str, entry: KernelEntry, scope: Scope) -> KernelRecipe:
    recipe = partial(KernelRecipe, name, normalise=entry.normalise, walls=entry.walls)
    given = [key for key in ("shape", "range", "formula", "table", "transform") if getattr(entry, key) is not None]
    with located(f"kernels.{name}.{given[-1]}" if given else ""):
        if given == ["table"]:
            return recipe("table", table=entry.table or ())
        if given == ["formula"]:
            return recipe("formula", _in_variable(str(entry.formula), scope, "x"))
        if given == ["transform"]:
            if entry.normalise:
                raise InputError("a transform is taken as written; remove normalise, and divide it by its value at 0")
            return recipe("transform", _in_variable(str(entry.transform), scope, "k"), normalise=False)
    if given != ["shape", "range"]:
        raise InputError(f"kernels.{name}: give shape with range, or one of formula, table and transform alone")
    if entry.shape not in SHAPES:
        raise InputError(f"kernels.{name}.shape: unknown shape '{entry.shape}'. {suggestion(str(entry.shape), SHAPES)}")
    with located(f"kernels.{name}.range"):
        return recipe(entry.shape, _pointwise(str(entry.range), scope, {"p"}, "parameters"))
