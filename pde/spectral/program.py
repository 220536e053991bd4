"""The nonlinear part of a model as stages: spectra to values, pointwise terms, values to spectra.

A term such as laplace(u*conv(K, u^2)) needs several stages; most models need one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ...core.arrays import Array
from ...models.formulas.expr import ONE, ZERO, Expr, apply, computed_nodes, symbols
from ...models.model import Model
from ...models.splitting import Chain, combination, derivative_order, split
from ..base.moving_jumps import averaged_across_moving_jumps
from ..base.pointwise import FIRST_SCALARS, Operands, PointwiseLoop, first_scalars, is_input, is_static, leaves
from ..fourier.parity import parities
from ..fourier.transforms import Parity
from .local_terms import Local, arranged


@dataclass(frozen=True)
class SpectralTerm:
    """coefficient * chain(source), where the source is a field or a transformed pointwise term."""

    chain: Chain
    source: Expr
    coefficient: Expr = ONE
    #: Whether `source` needs no transform: it is a field whose spectrum the integrator holds, or ONE.
    from_state: bool = False


@dataclass
class ProgramStage:
    #: What is needed on the grid, and the terms whose sum is its spectrum.
    inputs: dict[Expr, list[SpectralTerm]] = field(default_factory=dict)
    outputs: list[Expr] = field(default_factory=list)
    loop: PointwiseLoop = field(init=False)
    #: Its places among the inputs and the outputs of the whole program.
    input_rows: slice = field(default_factory=lambda: slice(0))
    output_rows: slice = field(default_factory=lambda: slice(0))


def _smooths(chain: Chain) -> bool:
    return any(operator.name in ("conv", "mean") for operator in chain)


def _terms(root: Expr, count: int, keep_local: bool) -> list[SpectralTerm]:
    parts, fields = split(root, count, keep_local), symbols("u", count)
    linear = [SpectralTerm(chain, fields[index], coefficient, True) for chain, index, coefficient in parts.linear]
    return linear + [SpectralTerm(chain, operand) for chain, operand in parts.rest]


class Program:
    """Holds no parameter value and no grid, so one compilation serves them all.

    `rest` is the nonlinear part N. With `saves_transforms`, it may also hold multiples of ONE, of fields and of shared
    terms (see `local_terms`).
    """

    def __init__(
        self,
        equations: tuple[Expr, ...],
        parameter_count: int,
        dimension: int,
        periodic: bool,
        odd_kernels: frozenset[int] = frozenset(),
        given_count: int = 0,
        saves_transforms: bool = False,
    ):
        #: Those that have equations, and then those whose values are given, such as delayed ones.
        self.fields = symbols("u", len(equations) + given_count)
        self._dimension, self._periodic, self.odd_kernels = dimension, periodic, odd_kernels
        taken = symbols("q", len(equations))
        self._split(equations, taken, saves_transforms)
        self._arrange_stages()
        operands = [self.rest, *(stage.inputs.values() for stage in self.stages)]
        levels = [[term for terms in rows for term in terms] for rows in operands]
        explicit = [term for level in levels for term in level]
        #: The pointwise terms that are averaged over space, apart from those whose jumps in x are dealt with.
        self.smoothed = [t for t in explicit if _smooths(t.chain) and not t.from_state and not t.source.uses("x", "y")]
        orders = [max((derivative_order(term.chain) for term in level), default=0) for level in levels]
        #: Whether the nonlinear part may hold a second derivative, and so a diffusivity that makes it stiff.
        self.may_diffuse = sum(orders) > 1
        self._formulas = {output: averaged_across_moving_jumps(output, is_input) for output in self.outputs}
        #: Coefficients that vary in space only, sampled once for each grid.
        self.static = list(dict.fromkeys(n for root in self._formulas.values() for n in leaves(root) if is_static(n)))
        self._computed = computed_nodes(self.outputs)
        # In the order of the method `scalars`.
        scalars = (*FIRST_SCALARS, *taken, *symbols("p", parameter_count), *self._computed)
        operands_of_loops = Operands(self.inputs, self.static, scalars)
        for stage in self.stages:
            stage.loop = PointwiseLoop([self._formulas[output] for output in stage.outputs], operands_of_loops)

    def _split(self, equations: tuple[Expr, ...], taken: tuple[Expr, ...], saves_transforms: bool) -> None:
        """`taken` names the part of each field's own rate that the integrator takes over."""
        terms = [_terms(equation, len(self.fields), keep_local=True) for equation in equations]
        own = self.fields[: len(equations)]
        #: The constant-coefficient terms of each equation.
        self.linear = [[term for term in row if term.from_state] for row in terms]
        #: The constant multiple of each field in each equation.
        self.local_rates = [[terms.get(((), u), ZERO) for u in own] for terms in map(combination, equations)]
        self._own_rates = [row[i] for i, row in enumerate(self.local_rates)]
        local = [next((term.source for term in row if not term.chain), ZERO) for row in terms]
        under_operators = [[term for term in row if term.chain and not term.from_state] for row in terms]
        rows = [Local(whole, {}) for whole in local]
        if saves_transforms:
            rows = arranged(local, self.fields, [term.source for row in under_operators for term in row])
        #: The nonlinear part of each equation. Its terms without an operator come first.
        self.rest: list[list[SpectralTerm]] = []
        for (pointwise, spectral), u, rate, share in zip(rows, own, self._own_rates, taken, strict=True):
            if u in spectral:
                spectral = spectral | {u: spectral[u] - apply("min", rate, ZERO)}
            elif rate is not ZERO:
                pointwise -= share * u
            row = [] if saves_transforms and pointwise is ZERO else [SpectralTerm((), pointwise)]
            row += [SpectralTerm((), term, c, term is ONE or term in self.fields) for term, c in spectral.items()]
            self.rest.append(row + under_operators[len(self.rest)])

    def _arrange_stages(self) -> None:
        self.stages: list[ProgramStage] = []
        self._depths: dict[Expr, int] = {}
        for term in (term for row in self.rest for term in row if not term.from_state):
            self._schedule(term.source)
        self.inputs: list[Expr] = []
        self.outputs: list[Expr] = []
        for stage in self.stages:
            # Neighbouring rows of one parity share a transform.
            stage.inputs = {node: stage.inputs[node] for node in sorted(stage.inputs, key=self.parity)}
            stage.outputs.sort(key=self.parity)
            stage.input_rows = slice(len(self.inputs), len(self.inputs) + len(stage.inputs))
            stage.output_rows = slice(len(self.outputs), len(self.outputs) + len(stage.outputs))
            self.inputs += stage.inputs
            self.outputs += stage.outputs

    def decay_rates(self, model: Model) -> Array:
        """Each field's constant own rate where that is negative. Decay may be stiff, so the integrator takes it."""
        return np.minimum(model.evaluate(self._own_rates), 0.0)

    def scalars(self, model: Model, weight: float, spacings: Sequence[float], taken: Array) -> Array:
        """What the loops need besides values at points. `taken` are the `decay_rates`, which they leave out."""
        return np.array([*first_scalars(weight, spacings), *taken, *model.parameters, *model.evaluate(self._computed)])

    def parity(self, node: Expr) -> Parity:
        return (
            (0,) * self._dimension
            if self._periodic
            else parities([node], [True] * self._dimension, self.odd_kernels)[0]
        )

    def _stage(self, depth: int) -> ProgramStage:
        self.stages.extend(ProgramStage() for _ in range(depth + 1 - len(self.stages)))
        return self.stages[depth]

    def _schedule(self, output: Expr) -> int:
        """Place a pointwise term in the first stage at which all its inputs exist."""
        depth = 0
        for node in filter(is_input, leaves(output)):
            if node not in self._depths:
                terms = _terms(node, len(self.fields), keep_local=False)
                waits = [self._schedule(term.source) + 1 for term in terms if not term.from_state]
                self._depths[node] = max(waits, default=0)
                self._stage(self._depths[node]).inputs[node] = terms
            depth = max(depth, self._depths[node])
        if output not in self._stage(depth).outputs:
            self._stage(depth).outputs.append(output)
        return depth


program_for = lru_cache(maxsize=64)(Program)
