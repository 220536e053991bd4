"""Source code for a scheme's rates on one tile of a plane, where the mesh is smooth and no wall is near.

A tile and its halo lie in a work space that fits the processor's cache, with a layer for each quantity that is stored.
Only the sources of stencils are stored. Everything else is written out in place, so most models need a single pass.
The difference of two fluxes becomes one centred stencil, which equals the operations of `operators` up to rounding.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ....core.compiling.buffers import CACHE_LINE_BYTES
from ....models.formulas.codegen import statements
from ....models.formulas.expr import ONE, ZERO, Expr, substitute, walk
from ....models.formulas.machine import too_long_to_compile
from ...base.fluxes import split_product
from ...base.moving_jumps import SPACINGS
from ..assembly.tape import Tape
from ..space.operators import DIFFERENCE, FLUX, GRADIENT, JUMP, POTENTIAL, PRODUCT, SAWTOOTH, STENCILS
from ..space.slots import Given, Nonlocal, SlotFormula, StencilTerm, Sum, slot_symbol, sources_of
from ..space.weights import REACH, derivative_weights, face_weights

#: The most lines in a tile. A few fields and their rates then fill half a megabyte.
TILE_LINES = 16
#: The most cells in each line, which is enough for vector loops to reach their speed.
TILE_COLUMNS = 256
#: Layers begin this many numbers apart at least, which is one line of the processor's cache.
ALIGNMENT = CACHE_LINE_BYTES // np.dtype(float).itemsize
#: The weights of the cells 1 to REACH in a second derivative.
_SECOND_DERIVATIVE = derivative_weights(2, 1.0)[REACH + 1 :].tolist()

#: The cells beyond a tile, along each axis, at which a quantity is needed.
Margins = tuple[int, int]


@dataclass(frozen=True)
class TileCode:
    #: Of function(work, scalars, size), where `size` holds the tile's lines and columns.
    source: str
    #: The cells to either side of a tile that its rates depend on.
    halo: int
    #: In the work space: the distance between lines, the place of the tile's first cell in a layer, and a layer's size.
    pitch: int
    origin: int
    layer_size: int
    layer_count: int
    #: The first layers hold the fields, and the next their rates. Then come these slots, which are given from outside.
    given: tuple[int, ...]
    #: Those are followed by coefficients: each one's location, and its row among the samples there.
    coefficients: tuple[tuple[int, int], ...]


class _TileWriter:
    def __init__(self, tape: Tape) -> None:
        self._tape, self._slots, count = tape, tape.scheme.slots, tape.scheme.field_count
        self._stored: dict[int, Margins] = {}
        self._coefficients: dict[tuple[int, int], None] = {}
        self.formulas: dict[int, Expr] = {}
        for slot in tape.scheme.rates:
            self._need(slot, (0, 0))
        self.halo = max(max(margins) for margins in [(0, 0), *self._stored.values()])
        side = -(-self.halo // ALIGNMENT) * ALIGNMENT
        self._pitch = TILE_COLUMNS + 2 * side
        self._origin, self._layer_size = self.halo * self._pitch + side, (TILE_LINES + 2 * self.halo + 1) * self._pitch
        self._given = sorted(slot for slot in self._stored if slot >= count and self._is_given(slot))
        self._computed = sorted(slot for slot in self._stored if not self._is_given(slot))
        layers = [*range(count), *[None] * count, *self._given, *self._coefficients, *self._computed]
        self._layer_of, self._layer_count = {key: layer for layer, key in enumerate(layers)}, len(layers)

    def _is_given(self, slot: int) -> bool:
        definition = self._slots[slot]
        return isinstance(definition, Nonlocal) or definition == Given()

    def _formula(self, slot: int) -> Expr:
        """Only rough faces have a jump, and the gap between cells is the same everywhere."""
        if slot not in self.formulas:
            definition, known = self._slots[slot], {}
            assert isinstance(definition, SlotFormula)
            for source in sources_of(definition):
                inner = self._slots[source]
                if isinstance(inner, Sum) and all(term.kind == JUMP for term in inner.terms):
                    known[slot_symbol(source)] = ZERO
                elif isinstance(inner, Given) and inner.axis is not None:
                    known[slot_symbol(source)] = ONE / SPACINGS[inner.axis]
            (self.formulas[slot],) = substitute([definition.expression], known)
        return self.formulas[slot]

    def _without_factor(self, slot: int) -> tuple[Expr, int]:
        """A multiple of another slot need not be stored: the factor can wait until after the stencil."""
        if isinstance(self._slots[slot], SlotFormula):
            factor, others = split_product(self._formula(slot), lambda node: not node.uses("r", "x", "y", "d"))
            if len(others) == 1 and others[0].op == "symbol" and others[0].uses("r"):
                return factor, int(others[0].value[1:])
        return ONE, slot

    def _stencils(self, term: StencilTerm) -> tuple[StencilTerm, ...]:
        """The stencils that a term is made of. A difference takes in the parts of its flux."""
        flux = self._slots[term.source]
        return flux.terms if term.kind == DIFFERENCE and isinstance(flux, Sum) else (term,)

    def _static_in(self, slot: int) -> dict[Expr, tuple[int, int]]:
        definition = self._slots[slot]
        assert isinstance(definition, SlotFormula)
        static = self._tape.static[definition.location]
        nodes = walk([self._formula(slot)], static.__contains__)
        return {node: (definition.location, static.index(node)) for node in nodes if node in static}

    def _store(self, slot: int, margins: Margins) -> None:
        before = self._stored.get(slot, (0, 0))
        self._stored[slot] = max(before[0], margins[0]), max(before[1], margins[1])

    def _need(self, slot: int, margins: Margins) -> None:
        """Note what must be stored for a slot's values this far beyond the tile."""
        definition = self._slots[slot]
        if self._is_given(slot):
            self._store(slot, margins)
        elif isinstance(definition, SlotFormula):
            self._coefficients |= dict.fromkeys(self._static_in(slot).values())
            for source in sources_of(SlotFormula(self._formula(slot), definition.location)):
                self._need(source, margins)
        elif isinstance(definition, Sum):
            for term in (stencil for whole in definition.terms for stencil in self._stencils(whole)):
                if term.kind == PRODUCT:
                    self._need(term.source, margins)
                    continue
                wider = margins[0] + REACH * (term.axis == 0), margins[1] + REACH * (term.axis == 1)
                source = self._without_factor(term.source)[1]
                self._store(source, wider)
                self._need(source, wider)

    def _entry(self, layer: int, shift: int = 0) -> str:
        return f"work[i + np.uintp({layer * self._layer_size + self._origin + shift})]"

    def _uniform(self, expression: Expr) -> str:
        """The name of a number that is computed before the loops."""
        if expression not in self._hoisted:
            scalars = {node: f"scalars[{index}]" for index, node in enumerate(self._tape.scheme.scalars)}
            lines, (result,) = statements([expression], scalars, scalar=True)
            self._hoisted[expression] = f"c{len(self._hoisted)}"
            self._before += [*lines, f"{self._hoisted[expression]} = {result}"]
        return self._hoisted[expression]

    def _stencil(self, term: StencilTerm) -> str:
        """Differences are taken before they are weighted, so a uniform state gives exactly zero."""
        factor, source = self._without_factor(term.source)
        stride, spacing = (self._pitch, 1)[term.axis], SPACINGS[term.axis]

        def at(cells: int) -> str:
            return self._entry(self._layer_of[source], cells * stride)

        if term.kind == POTENTIAL:
            factor, weights = factor / (spacing * spacing), _SECOND_DERIVATIVE
            pairs = [f"{at(k)} + {at(-k)} - 2 * {at(0)}" for k in range(1, REACH + 1)]
        elif term.kind == FLUX:
            factor, weights = factor / spacing, face_weights(1).tolist()
            pairs = [f"{at(k + 1)} - {at(-k)}" for k in range(REACH)]
        else:
            factor = factor / spacing if term.kind == GRADIENT else factor
            weights = STENCILS[term.kind, :REACH].tolist()
            sign = "-" if term.kind in (GRADIENT, SAWTOOTH) else "+"
            pairs = [f"{at(k)} {sign} {at(-k - 1)}" for k in range(REACH)]
        weighted = " + ".join(f"{weight!r} * ({pair})" for weight, pair in zip(weights, pairs, strict=True))
        return f"{self._uniform(factor)} * ({weighted})"

    def _value(self, slot: int, body: dict[int, list[str]]) -> str:
        """Its text. `body` has the lines for each slot that the loop has computed so far."""
        return self._entry(self._layer_of[slot]) if slot in self._stored else self._computed_value(slot, body)

    def _computed_value(self, slot: int, body: dict[int, list[str]]) -> str:
        definition = self._slots[slot]
        if slot in body:
            return f"r{slot}"
        if isinstance(definition, Sum):
            terms = [stencil for whole in definition.terms for stencil in self._stencils(whole)]
            parts = [self._value(t.source, body) if t.kind == PRODUCT else self._stencil(t) for t in terms]
            body[slot] = [f"r{slot} = {' + '.join(parts) or '0.0'}"]
            return f"r{slot}"
        names = {node: self._entry(self._layer_of[key]) for node, key in self._static_in(slot).items()}
        for node in walk([self._formula(slot)], lambda n: n in names or not n.uses("r", "x", "y", "d")):
            if node.op == "symbol" and node.uses("r"):
                names[node] = self._value(int(node.value[1:]), body)
            elif node.symbols and node not in names and not node.uses("r", "x", "y", "d"):
                names[node] = self._uniform(node)
        lines, (result,) = statements([self._formula(slot)], names, scalar=True)
        body[slot] = [*lines, f"r{slot} = {result}"]
        return f"r{slot}"

    def _loop(self, targets: dict[int, int], margins: Margins) -> list[str]:
        """`targets` has the slot for each layer that is written."""
        body: dict[int, list[str]] = {}
        stores = [f"{self._entry(layer)} = {self._computed_value(slot, body)}" for layer, slot in targets.items()]
        # Unsigned sums wrap around, so an index before the origin does no harm.
        first = f"line * {self._pitch} - {margins[1]}"
        return [
            f"for line in range(-{margins[0]}, size[0] + {margins[0]}):",
            f"    first = np.uintp({first})",
            f"    for column in range(size[1] + {2 * margins[1]}):",
            "        i = first + np.uintp(column)",
            *(f"        {line}" for line in [*(line for lines in body.values() for line in lines), *stores]),
        ]

    def code(self) -> TileCode:
        scheme = self._tape.scheme
        self._hoisted: dict[Expr, str] = {}
        self._before: list[str] = []
        loops = [self._loop({self._layer_of[slot]: slot}, self._stored[slot]) for slot in self._computed]
        loops.append(self._loop(dict(enumerate(scheme.rates, scheme.field_count)), (0, 0)))
        lines = ["def function(work, scalars, size):", *self._before, *(line for loop in loops for line in loop)]
        return TileCode(
            source="\n    ".join(lines),
            halo=self.halo,
            pitch=self._pitch,
            origin=self._origin,
            layer_size=self._layer_size,
            layer_count=self._layer_count,
            given=tuple(self._given),
            coefficients=tuple(self._coefficients),
        )


@lru_cache(maxsize=64)
def tile_code(tape: Tape) -> TileCode:
    return _TileWriter(tape).code()


def fits_tiles(tape: Tape) -> bool:
    """Whether the formulas are short enough to compile."""
    formulas = [
        d.expression for d in tape.scheme.slots if isinstance(d, SlotFormula) and d.location < tape.scheme.dimension
    ]
    return not too_long_to_compile(walk(formulas))
