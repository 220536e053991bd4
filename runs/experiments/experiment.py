"""An experiment: a model with its domain, start and settings."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, NoReturn

from ...core.errors import InputError, located, shorten, suggestion
from ...core.messages import announce
from ...models.building import build_model
from ...models.data import Interpolant
from ...models.formulas.expr import Expr, symbol
from ...models.formulas.spelling import find
from ...models.model import Model
from ...models.scope import Scope, check_name
from ...models.time_shift import starting_at
from ...pde.base.grid import Grid
from .data.arrays import GivenArray, decoded
from .data.coefficients import about_unnamed_axes, interpolant, warnings_about
from .documents import Remarks, of_dataset, resolve
from .habitat import Habitat
from .overrides import overridden
from .schema import Document, Domain, Simulate, StoredFrame, Tables, validated


def _axes(tables: Tables) -> tuple[str, ...]:
    return tuple(tables.domain.axes) if tables.domain else ()


def model_and_scope(tables: Tables, data: Mapping[str, Interpolant], in_plane: bool = False) -> tuple[Model, Scope]:
    model, scope = build_model(
        equations=tables.equations,
        parameters=tables.parameters,
        definitions=tables.definitions,
        kernels={name: kernel.entry() for name, kernel in tables.kernels.items()},
        is_map=tables.kind == "map",
        axes=len(_axes(tables)),
        constraints=tables.constraints,
        data=data,
        in_plane=in_plane,
    )
    model = replace(model, ignore_case=tables.ignore_case)
    with located("at"):
        model.state(tables.at)
    return model, scope


def _data(tables: Tables) -> dict[str, Interpolant]:
    """Data are fitted to the domain, which may depend on the model's names. So those are first found without values."""
    domain, found = None, {}
    if tables.data and tables.domain:
        blank = dict.fromkeys(tables.data, Interpolant(("t",), (), b""))
        domain = Habitat(tables, *model_and_scope(tables, blank)).plain_grid
    for name, entry in tables.data.items():
        with located(f"data.{shorten(name)}"):
            found[name] = interpolant(entry, domain)
    return found


def _starts(tables: Tables, model: Model, scope: Scope) -> tuple[dict[str, Expr | GivenArray], list[Expr]]:
    """Each field's start, and the symbols of the calls of noise() in them."""
    # FIELD_eq counts as one more parameter, whose value is found when it is needed.
    first = len(model.parameter_names)
    equilibrium_values = {f"{name}_eq": symbol(f"p{first + i}") for i, name in enumerate(model.all_fields)}
    noises: list[Expr] = []
    scope = replace(scope.extended(equilibrium_values), noises=noises)
    starts: dict[str, Expr | GivenArray] = {}
    for key, source in tables.initial.items():
        with located(f"initial.{shorten(key)}"):
            if (name := find(key, dict.fromkeys(model.all_fields), tables.ignore_case)) is None:
                raise InputError(f"there is no such field. {suggestion(key, model.fields)}")
            if isinstance(source, dict):
                starts[name] = decoded(source, _axes(tables))
                continue
            starts[name] = expression = scope.compile(source)
            if expression.spatial or expression.uses("u"):
                raise InputError(f"a start cannot use fields or operators. For the equilibrium write {name}_eq")
    return starts, noises


def _outputs(tables: Tables, scope: Scope) -> dict[str, Expr]:
    outputs = {}
    for key, source in tables.outputs.items():
        with located(f"outputs.{shorten(key)}"):
            check_name(key)
            outputs[key] = scope.compile(source)
            if key in (*tables.equations, *tables.constraints, "t", *_axes(tables)):
                raise InputError("a field or coordinate already has this name")
            if outputs[key].spatial and tables.domain:
                raise InputError("an output cannot use spatial operators")
    return outputs


class ReadOnlyParameters(dict[str, float]):
    """Changing an ordinary dictionary would leave the experiment as it was, in silence. Its copies are ordinary."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            "an experiment's parameters cannot be changed. Make a new experiment with experiment.updated(name=value), "
            "or a dictionary of your own with experiment.parameters.copy()"
        )

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Experiment:
    """A model with its parameters, domain, initial condition and settings.

    `load` makes one, and it never changes afterwards: `updated` gives a changed copy. As the last value of a notebook's
    cell, it shows its equations and parameters typeset.

    Only `name`, `fields`, `parameters`, `to_dict` and `updated` are public. The rest may change in any release.

    Attributes
    ----------
    name
        The catalogue name or the path that it was loaded from. It is empty for a dictionary or a Dataset.

    Examples
    --------
    >>> import mottle
    >>> logistic = mottle.load({"equations": {"N": "r*N*(1 - N/K)"}, "parameters": {"r": 0.5, "K": 100}})
    >>> logistic.fields, logistic.parameters
    (('N',), {'r': 0.5, 'K': 100.0})
    """

    name: str
    #: What the readers had to say about the files.
    notes: tuple[str, ...]
    #: About the data. Every result repeats them.
    warnings: tuple[str, ...]
    tables: Tables
    #: Without its walls, which are the habitat's.
    model: Model
    habitat: Habitat | None
    data: Mapping[str, Interpolant]
    initial: Mapping[str, Expr | GivenArray]
    noises: tuple[Expr, ...]
    outputs: Mapping[str, Expr]

    def __init__(self, document: Document | Tables, name: str = "", notes: Sequence[str] = ()) -> None:
        with located(name):
            tables = document if isinstance(document, Tables) else validated(document)
            data = _data(tables)
            model, scope = model_and_scope(tables, data)
            habitat = Habitat(tables, model, scope) if tables.domain else None
            initial, noises = _starts(tables, model, scope)
            outputs = _outputs(tables, scope)
        # A note is kept once, however often the experiment is updated.
        notes = list(dict.fromkeys([*notes, *about_unnamed_axes(tables.data, tables.domain is not None)]))
        vars(self).update(
            name=name,
            notes=tuple(notes),
            warnings=tuple(warnings_about(tables.data)),
            tables=tables,
            model=model,
            habitat=habitat,
            data=MappingProxyType(data),
            initial=MappingProxyType(initial),
            noises=tuple(noises),
            outputs=MappingProxyType(outputs),
        )

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the unknowns: those of `[equations]`, and then those of `[constraints]`."""
        return self.model.all_fields

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter. Assigning to this dictionary raises `TypeError`; use `updated`."""
        return ReadOnlyParameters(self.tables.parameters)

    @property
    def at(self) -> Mapping[str, float]:
        return MappingProxyType(self.tables.at)

    @property
    def domain(self) -> Domain | None:
        return self.tables.domain

    @property
    def grid(self) -> Grid | None:
        """The domain's grid; where its points are left out, a token one."""
        return self.habitat.grid if self.habitat else None

    @property
    def simulated_model(self) -> Model:
        return self.habitat.model if self.habitat else self.model

    @property
    def start(self) -> StoredFrame | None:
        return self.tables.start

    @property
    def simulate(self) -> Simulate:
        return self.tables.simulate

    def to_dict(self) -> Document:
        """The whole experiment as nested dictionaries, with its defaults and what it inherits, for `load`."""
        return self.tables.document()

    def updated(self, /, parameters: Mapping[str, Any] | None = None, **values: Any) -> "Experiment":
        """Make a copy with other values. The experiment itself stays as it is.

        Parameters
        ----------
        parameters
            New values in a dictionary, under the names of parameters or under dotted keys such as `"simulate.until"`.
            Use it also for a name that Python reserves, such as `lambda`. The default is none.
        **values
            New values of parameters, as in `updated(d=5)`.

        Returns
        -------
        Experiment
            The changed copy.

        Examples
        --------
        >>> import mottle
        >>> logistic = mottle.load({"equations": {"N": "r*N*(1 - N/K)"}, "parameters": {"r": 0.5, "K": 100}})
        >>> logistic.updated(r=2).parameters
        {'r': 2.0, 'K': 100.0}
        >>> logistic.updated({"simulate.until": 50}, K=10).to_dict()["simulate"]["until"]
        50.0
        """
        if not isinstance(parameters or {}, Mapping):
            raise InputError(f"expected updated(name=value) or a dictionary, got {shorten(repr(parameters))}")
        if twice := [name for name in values if name in (parameters or {})]:
            raise InputError(f"'{twice[0]}' is given twice: in the dictionary, and by name")
        changes = {**(parameters or {}), **values}
        with located(self.name):
            return Experiment(overridden(self.tables, changes), self.name, self.notes) if changes else self

    def as_simulated(self) -> "Experiment":
        """With open walls if a new run is more accurate between those."""
        return self.with_open_walls() if self.habitat and self.habitat.runs_better_opened() else self

    def starting_at(self, origin: float) -> "Experiment":
        """A copy for an engine whose t = 0 is this time. Only its models are shifted, and not its tables."""
        other = object.__new__(Experiment)
        habitat = self.habitat.starting_at(origin) if self.habitat else None
        vars(other).update(vars(self), model=starting_at(self.model, origin), habitat=habitat)
        return other

    def in_plane(self) -> "Experiment":
        """A copy for analyses of the unbounded plane. Only its `model` has two dimensions, and not its habitat."""
        if self.model.dimension == 2:
            return self
        other = object.__new__(Experiment)
        with located("in the plane"):
            vars(other).update(vars(self), model=model_and_scope(self.tables, self.data, in_plane=True)[0])
        return other

    def with_open_walls(self) -> "Experiment":
        """A copy whose no-flux walls are imposed as conditions, not by reflection; see `Habitat.opened`."""
        assert self.habitat is not None
        other = Experiment(self.tables, self.name, self.notes)
        vars(other).update(habitat=self.habitat.opened())
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return Experiment, (self.to_dict(), self.name, self.notes)

    def __repr__(self) -> str:
        return f"<Experiment {self.name or 'built in Python'}: {', '.join(self.fields)}>"

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        """What a notebook shows. It prefers Markdown; LaTeX serves its export to PDF."""
        from .markup import in_latex, in_markdown
        from .statement import Statement

        statement = Statement(self.tables, self.model, self.habitat)
        blocks = statement.whole()
        return {
            "text/plain": repr(self),
            "text/markdown": in_markdown(statement, blocks),
            "text/latex": in_latex(statement, blocks),
        }


Source = Experiment | str | os.PathLike[str] | Mapping[str, Any]


def load(source: Source, parameters: Mapping[str, Any] | None = None) -> Experiment:
    """Read an experiment, and check it.

    Every command calls this on what it is given. Call it yourself to change values, or to look at the model.

    Parameters
    ----------
    source
        The name of a catalogue model, the path of a `.toml` or `.ode` file, or a dictionary with the tables of an
        experiment file. It may also be an `Experiment`, or a result as a Dataset or an `.nc` file, which gives the
        experiment that made the result.
    parameters
        Values that replace those of the source, as `--set` does. A key is a parameter's name, or a dotted key such as
        `"simulate.until"` or `"at.prey"`. The default is none.

    Returns
    -------
    Experiment
        Bad input raises `InputError`, whose message names the key.

    Examples
    --------
    >>> import mottle
    >>> experiment = mottle.load("nonlocal-cooperation", {"d1": 0.1, "simulate.until": 500})
    >>> experiment.fields, experiment.parameters["d1"]
    (('prey', 'predator'), 0.1)
    """
    if isinstance(source, Experiment):
        return source.updated(parameters or {})
    if not isinstance(source, Mapping | str | os.PathLike):
        raise InputError(f"expected a catalogue name, a path or a dictionary, got {type(source).__name__}")
    name, remarks = "" if isinstance(source, Mapping) else os.fspath(source), Remarks()
    with located(name):
        if hasattr(source, "data_vars"):
            source = of_dataset(source)
        tables = validated(resolve(source if isinstance(source, Mapping) else name, remarks))
        tables = overridden(tables, parameters or {})
    announce(remarks.warnings)
    return Experiment(tables, name, remarks.notes)
