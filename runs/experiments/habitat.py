"""An experiment's domain with its walls: the grid, and the model as it is simulated there."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

from ...core.arrays import Span
from ...core.errors import InputError, located, shorten, suggestion
from ...models.conditions import SIDES, Wall
from ...models.formulas.expr import Expr, indices_of, walk
from ...models.formulas.spelling import find
from ...models.model import Model
from ...models.recipes import AtWalls
from ...models.scope import Scope
from ...models.time_shift import starting_at
from ...models.walls import NO_FLUX, Stated, Walls, stated, walls_for
from ...pde.base.grid import Ends, Grid
from ...pde.coefficients.wall_slopes import mirrors_make_corners
from ...pde.fourier.parity import first_asymmetry
from ...pde.spectral.suitability import has_stiff_kernel
from .schema import Domain, Tables, checked_interval

#: Stands in where the points are left to Mottle and only the domain matters.
_TOKEN_POINTS = 16


def _end(source: str | float, scope: Scope) -> Expr:
    if not (expression := scope.compile(source)).constant:
        raise InputError(f"only parameters may be used here, but got '{shorten(str(source))}'")
    return expression


def _defaults(domain: Domain, has_table: bool) -> dict[int, str]:
    """The boundary of each axis that has walls."""
    if isinstance(domain.boundary, tuple):
        return {axis: name for axis, name in enumerate(domain.boundary) if name != "periodic"}
    if domain.boundary == "periodic" and not has_table:
        return {}
    return dict.fromkeys(range(len(domain.axes)), NO_FLUX if domain.boundary == "periodic" else domain.boundary)


class Habitat:
    """What can be refused from the text alone is refused at once. The rest waits until a command needs the walls."""

    def __init__(self, tables: Tables, model: Model, scope: Scope) -> None:
        assert tables.domain is not None
        self._domain, self._model, self._defaults = tables.domain, model, _defaults(tables.domain, bool(tables.walls))
        self._method, self._until = tables.simulate.method, tables.simulate.until
        #: Whether no-flux walls are open although they could be mirrors; see `opened`.
        self.is_opened = False
        self._has_map = any(node.op == "data" and node.uses("x", "y") for node in walk(model.expressions))
        self.bounds: tuple[Span, ...] = ()
        #: The same as expressions.
        self.ends: list[list[Expr]] = []
        #: The indices of the parameters that the bounds depend on.
        self.parameters: set[int] = set()
        for axis, sources in self._domain.axes.items():
            with located(f"domain.{axis}"):
                ends = [_end(source, scope) for source in sources]
                self.bounds += (checked_interval(*model.evaluate(ends)),)
            self.ends.append(ends)
            self.parameters.update(*(indices_of("p", end) for end in ends))
        self._table: dict[tuple[int, Wall], tuple[Stated, ...]] = {}
        for key, entry in tables.walls.items():
            self._read_walls(key, entry, scope)

    def _read_walls(self, key: str, entry: Any, scope: Scope) -> None:
        fields, key = self._model.all_fields, shorten(key)
        if (name := find(key, dict.fromkeys(fields), self._model.ignore_case)) is None:
            is_side = any(key in sides for sides in SIDES)
            hint = f'Write {fields[0]} = {{ {key} = "hostile" }}' if is_side else suggestion(key, fields)
            raise InputError(f"walls.{key}: there is no such field. {hint}")
        walls = {wall.name: wall for wall in (Wall(axis, side) for axis in self._defaults for side in (0, 1))}
        if not walls:
            raise InputError(f"walls.{key}: every axis in domain.boundary is periodic, so there are no walls")
        for side, texts in (entry if isinstance(entry, dict) else dict.fromkeys(walls, entry)).items():
            with located(f"walls.{key}.{shorten(side)}"):
                if side not in walls:
                    raise InputError(f"the domain has no such wall; its walls are {', '.join(walls)}")
                entries = tuple(stated(text, name, scope) for text in ([texts] if isinstance(texts, str) else texts))
            self._table[fields.index(name), walls[side]] = entries

    @property
    def has_walls(self) -> bool:
        return bool(self._defaults)

    def default_boundary(self, axis: int) -> str:
        """What holds at the ends of this axis wherever [walls] says nothing."""
        return self._defaults.get(axis, "periodic")

    @cached_property
    def other_wall(self) -> str | None:
        """The key of a wall that is not no-flux, if there is one."""
        for field, name in enumerate(self._model.all_fields):
            for wall in (Wall(axis, side) for axis in self._defaults for side in (0, 1)):
                own = self._table.get((field, wall))
                if [entry.text for entry in own or [Stated(self._defaults[wall.axis])]] != [NO_FLUX]:
                    return f"walls.{name}.{wall.name}" if own else "domain.boundary"
        return None

    @cached_property
    def kernel_walls(self) -> dict[str, AtWalls]:
        usual: AtWalls = "cut" if self.other_wall else "reflect"
        return {recipe.name: recipe.walls or usual for recipe in self._model.kernel_recipes if self.has_walls}

    @cached_property
    def asymmetry(self) -> tuple[str, str] | None:
        """The key and the cause, if reflection in a wall changes the model."""
        walled = tuple(axis in self._defaults for axis in range(len(self.bounds)))
        return first_asymmetry(self._model, walled) if self.has_walls else None

    def _grid_with(self, walled: Ends) -> Grid:
        points, axes = self._domain.points or _TOKEN_POINTS, range(len(self.bounds))
        ends: list[Ends] = [walled if axis in self._defaults else "periodic" for axis in axes]
        return Grid(self.bounds, points if isinstance(points, tuple) else (points,) * len(axes), tuple(ends))

    @property
    def plain_grid(self) -> Grid:
        """The same points as `grid`, whatever the model does at the walls."""
        return self._grid_with("mirror")

    @cached_property
    def grid(self) -> Grid:
        """Where its points are left out, a token one."""
        is_cut = bool(set(self.kernel_walls.values()) - {"reflect"})
        # Data have a slope at the walls, which a mirror would turn into a corner. In the plane that costs less.
        has_profile = self._has_map and len(self.bounds) == 1 and self._method != "spectral"
        is_open = self.is_opened or self.other_wall or is_cut or has_profile or self.asymmetry
        return self._grid_with("open" if is_open else "mirror")

    def opened(self) -> "Habitat":
        """The same with open walls in place of mirrors. They have the same solutions, but other errors."""
        other = copy.copy(self)
        other.is_opened = True
        for cached in ("grid", "walls", "model"):
            vars(other).pop(cached, None)
        return other

    def starting_at(self, origin: float) -> "Habitat":
        """The same with a model whose clock starts at this time."""
        other = copy.copy(self)
        vars(other).update(model=starting_at(self.model, origin))
        return other

    def runs_better_opened(self) -> bool:
        """Whether mirrors would give the fields a corner that open walls avoid."""
        model = self._model
        if not self.has_walls or self.grid.is_open or self._method == "spectral" or model.noise or model.is_map:
            return False
        if not mirrors_make_corners(model, self.grid, self._until) or has_stiff_kernel(model):
            return False
        try:
            return bool(self.opened().walls.conditions)
        except InputError:
            # A field that is only carried along can take no condition where it meets a wall.
            return False

    @cached_property
    def walls(self) -> Walls:
        """A mirror needs no conditions."""
        if not self.grid.is_open:
            return Walls((), {}, [])
        return walls_for(self._model, self.bounds, self._table, self._defaults)

    @cached_property
    def model(self) -> Model:
        if not self.grid.is_open:
            return self._model
        recipes = tuple(replace(recipe, walls=self.kernel_walls[recipe.name]) for recipe in self._model.kernel_recipes)
        return replace(self._model, kernel_recipes=recipes, conditions=self.walls.conditions)

    def warnings(self) -> list[str]:
        """About kernels that do not do at the walls what their user most likely expects."""
        found = []
        for recipe, kernel in zip(self._model.kernel_recipes, self._model.kernels(), strict=True):
            key = f"kernels.{recipe.name}"
            if not self.has_walls and recipe.walls in ("cut", "rescale"):
                found.append(f"{key}.walls: it has no effect, since the domain is periodic. Set domain.boundary")
            is_lopsided = not (kernel.symmetric or kernel.odd)
            if is_lopsided and recipe.walls is None and self.kernel_walls.get(recipe.name) == "reflect":
                found.append(
                    f"{key}: the kernel is lopsided, so over the fields' mirror images it does not keep totals. Add "
                    'walls = "cut" or "rescale", or "reflect" to confirm'
                )
        return found

    def _label(self, axis: int) -> str:
        if axis not in self._defaults:
            return "periodic"
        walls = [(field, Wall(axis, side)) for field in range(len(self._model.all_fields)) for side in (0, 1)]
        texts = {entry.text for wall in walls for entry in self._table.get(wall, [Stated(self._defaults[axis])])}
        return texts.pop() if len(texts) == 1 and "=" not in min(texts) else "mixed"

    @property
    def boundary(self) -> str | list[str]:
        """For a summary: one word, or one for each of the axes."""
        labels = [self._label(axis) for axis in range(len(self.bounds))]
        return labels[0] if len(set(labels)) == 1 else labels

    def refuse_varying(self, parameters: Iterable[int]) -> None:
        if varied := self.parameters.intersection(parameters):
            name = self._model.parameter_names[min(varied)]
            raise InputError(
                f"domain: it depends on '{name}', but this analysis needs a fixed one. Vary '{name}' in a sweep"
            )
