"""A model as pointwise formulas between its linear operators, each with its exact slopes."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...models.constraints import with_levels_fixed
from ...models.formulas.calculus import jacobian
from ...models.formulas.codegen import array_function
from ...models.formulas.expr import OPERATORS, Expr, Operator, X, operator_of, substitute, symbols, walk
from ...models.linear import operator_symbol
from ...models.model import Model
from ..base.discretisation import TRIAL_MODES, highest_growing_mode


class FormulaStage:
    """A formula in atoms, which are the fields and then the operators' results."""

    def __init__(self, expression: Expr, atoms: dict[Expr, int], parameter_count: int) -> None:
        used = [node for node in walk([expression], atoms.__contains__) if node in atoms]
        self.inputs, names = [atoms[node] for node in used], symbols("j", len(used))
        self._formula, self._names = substitute([expression], dict(zip(used, names, strict=True))), names
        self.is_atom = expression in atoms
        self._arguments = (*names, X, *symbols("p", parameter_count))
        self._value = array_function(self._formula, self._arguments)

    @cached_property
    def _slopes(self) -> Any:
        return array_function(jacobian(self._formula, self._names), self._arguments)

    def value(self, atoms: list[Array], x: Array, parameters: Array) -> Any:
        return self._value(*(atoms[index] for index in self.inputs), x, *parameters)[0]

    def slopes(self, atoms: list[Array], x: Array, parameters: Array) -> list[Any]:
        """In each of its inputs."""
        return [1.0] if self.is_atom else self._slopes(*(atoms[index] for index in self.inputs), x, *parameters)


class FormulaStages:
    def __init__(self, sides: tuple[Expr, ...], parameter_count: int) -> None:
        nodes = [node for node in walk(sides) if node.op in OPERATORS]
        atoms = {node: index for index, node in enumerate([*symbols("u", len(sides)), *nodes])}
        #: Each operator with its operand, which uses only earlier ones.
        self.inner: list[tuple[Operator, FormulaStage]] = [
            (operator_of(node), FormulaStage(node.args[0], atoms, parameter_count)) for node in nodes
        ]
        self.sides = [FormulaStage(side, atoms, parameter_count) for side in sides]
        self.every = [*(stage for _, stage in self.inner), *self.sides]

    def atoms(
        self,
        spectra: list[Array],
        synthesised: Callable[[list[Array]], Any],
        analysed: Callable[[Any], Array],
        symbol: Callable[[Operator], Array],
        x: Array,
        parameters: Array,
    ) -> list[Array]:
        """Their values, from the fields' spectra. They are synthesised together, as late as possible."""
        atoms: list[Array] = []

        def known() -> list[Array]:
            atoms.extend(synthesised(spectra[len(atoms) :]))
            return atoms

        for operator, stage in self.inner:
            # An atom's own spectrum has less rounding for a derivative to magnify.
            spectrum = spectra[stage.inputs[0]] if stage.is_atom else analysed(stage.value(known(), x, parameters))
            spectra = [*spectra, spectrum * symbol(operator)]
        return known()


@lru_cache(maxsize=32)
def _stages(equations: tuple[Expr, ...], constraints: tuple[Expr, ...], parameter_count: int) -> FormulaStages:
    return FormulaStages(equations + with_levels_fixed(len(equations), constraints), parameter_count)


def stages_of(model: Model) -> FormulaStages:
    return _stages(model.equations, model.constraints, len(model.parameter_names))


def highest_growing_on_means(
    model: Model, means: dict[FormulaStage, list[Any]], unit: float, threshold: float
) -> float:
    """The highest multiple of the wavenumber `unit` that grows along x. Short waves feel only the slopes' means."""
    stages, k = stages_of(model), unit * TRIAL_MODES
    known = list(np.eye(len(stages.sides))[:, :, None] * np.ones(len(k), complex))

    def combined(stage: FormulaStage) -> Array:
        return sum((mean * known[atom] for atom, mean in zip(stage.inputs, means[stage], strict=True)), 0 * known[0])

    for operator, stage in stages.inner:
        known.append(operator_symbol(model, operator, k, None, model.parameters) * combined(stage))
    matrices = np.array([combined(stage) for stage in stages.sides]).transpose(2, 0, 1)
    return highest_growing_mode(matrices, len(model.fields), threshold)
