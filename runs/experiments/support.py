"""Which command supports which feature of a model.

Every such refusal comes from here, and so does docs/reference/support.md.
Numerical folders assume that their caller has asked.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Literal, NamedTuple

from ...core.errors import InputError
from ...models.formulas.expr import SWITCHES, walk
from ...models.model import Model
from ...pde.base.grid import Grid
from .experiment import Experiment
from .habitat import Habitat


class Feature(Enum):
    """The values head the columns of the page."""

    IN_SPACE = "Coefficients in x"
    ACROSS = "Coefficients in y"
    IN_TIME = "Coefficients in t"
    DATA_IN_SPACE = "`[data]` in x"
    DATA_IN_TIME = "`[data]` in t"
    MAP = "Map"
    STEP = "Step in a field"
    KERNEL = "`conv`"
    TRANSFORM = "Kernel by `transform`"
    MEAN = "`mean`"
    CONSTRAINT = "Linear constraint"
    OTHER_CONSTRAINT = "Other constraint"
    DELAY = "Delay"
    NOISE = "Noise"
    NO_DOMAIN = "No domain"
    SIZE_BY_PARAMETER = "Parameter in `domain.x`"
    PLANE = "2D"
    CHANNEL = "Channel"
    WALLS = "No-flux walls"
    OTHER_WALLS = "Other walls"
    DRIFT_AT_WALLS = "Drift between walls"
    CUT_KERNEL = "Kernel cut or rescaled"
    MAP_WITHOUT_POINTS = "Map without `points`"


class Finding(NamedTuple):
    feature: Feature
    #: The key that has the feature, and what its refusal needs to say of it.
    key: str
    detail: str = ""


@dataclass(frozen=True)
class Use:
    #: Completes "... needs".
    purpose: str
    refused: Collection[Feature] = ()
    #: These play no part, since the command works on uniform states or on an unbounded domain.
    ignored: Collection[Feature] = ()
    #: Else it uses the model without its noise.
    heeds_noise: bool = False
    #: In place of the usual message for a feature.
    messages: Mapping[Feature, str] = field(default_factory=dict)

    def verdict(self, feature: Feature) -> Literal["yes", "ignored", "refused"]:
        if feature in self.refused or (feature is Feature.MAP_WITHOUT_POINTS and Feature.MAP in self.refused):
            return "refused"
        return "ignored" if feature in self.ignored or (feature is Feature.NOISE and not self.heeds_noise) else "yes"


_IN_SPACE = (Feature.IN_SPACE, Feature.ACROSS, Feature.DATA_IN_SPACE)
#: What leaves a model without uniform states that can be written down.
_VARYING = (*_IN_SPACE, Feature.IN_TIME, Feature.DATA_IN_TIME, Feature.OTHER_CONSTRAINT)
_NOT_A_PLAIN_FLOW = (*_VARYING, Feature.MAP)
_NO_STEADY_FRONT = (Feature.ACROSS, Feature.IN_TIME, Feature.DATA_IN_TIME, Feature.OTHER_CONSTRAINT, Feature.TRANSFORM)
#: With these, a domain's modes are no waves.
_OPEN = (Feature.OTHER_WALLS, Feature.DRIFT_AT_WALLS, Feature.CUT_KERNEL)
_BOUNDARIES = (Feature.SIZE_BY_PARAMETER, Feature.CHANNEL, Feature.WALLS, *_OPEN)
_DOMAIN = (Feature.PLANE, *_BOUNDARIES)
_NOT_A_LINE = (Feature.NO_DOMAIN, Feature.PLANE, Feature.CHANNEL, Feature.ACROSS)
_NOT_STEADY = (Feature.IN_TIME, Feature.DATA_IN_TIME, Feature.MAP, Feature.STEP, Feature.DELAY)
_NO_PATTERN = (*_NOT_STEADY, *_VARYING, Feature.PLANE, Feature.CHANNEL)
_IN_THE_PLANE = dict.fromkeys(
    (Feature.PLANE, Feature.CHANNEL),
    "{key}: {purpose} needs a one-dimensional model. For stripes in the plane add --plane, or use --set domain.y=none",
)
_NEEDS_LENGTH = {Feature.NO_DOMAIN: "{key}: this is required, unless --wavelength is given"}
_TRACK_INSTEAD = "To measure it, simulate an invasion and give the run to mottle fronts"
ON_A_LINE = "fronts can be tracked in a one-dimensional run with at least 6 frames"
_NO_PATTERN_IN_TIME = (
    "a history measures patterns in space, so it needs a one-dimensional or two-dimensional run. Without an axis x the "
    "run itself is the time series: draw it with mottle plot, or export it with --csv. Or add a [domain]"
)

SUPPORT = {
    "simulate": Use("a simulation", refused=(Feature.MAP_WITHOUT_POINTS,), heeds_noise=True),
    "FIELD_eq": Use("an equilibrium", refused=(*_IN_SPACE, Feature.OTHER_CONSTRAINT), ignored=_DOMAIN),
    "equilibria": Use("an equilibrium", refused=_VARYING, ignored=_DOMAIN),
    "portrait": Use("a phase portrait", refused=(*_VARYING, Feature.DELAY), ignored=_DOMAIN),
    "bifurcate": Use("a bifurcation diagram", refused=_VARYING, ignored=_DOMAIN),
    "cycles": Use(
        "a limit cycle",
        refused=(*_NOT_A_PLAIN_FLOW, Feature.DELAY),
        ignored=_DOMAIN,
        messages={Feature.MAP: "kind: limit cycles belong to flows. For the periodic orbits of a map use mottle orbit"},
    ),
    "orbit": Use(
        "an orbit", refused=(*_IN_SPACE, Feature.DATA_IN_TIME, Feature.OTHER_CONSTRAINT, Feature.DELAY), ignored=_DOMAIN
    ),
    "dispersion": Use("a dispersion relation", refused=_NOT_A_PLAIN_FLOW, ignored=_OPEN, heeds_noise=True),
    "turing": Use("a Turing analysis", refused=_NOT_A_PLAIN_FLOW, ignored=_BOUNDARIES),
    "turing --finite": Use("a Turing analysis", refused=(*_NOT_A_PLAIN_FLOW, Feature.NO_DOMAIN, *_OPEN)),
    "steady": Use("a steady state", refused=(*_NOT_STEADY, Feature.NO_DOMAIN), messages=_NEEDS_LENGTH),
    "steady --wavelength": Use("a periodic pattern", refused=_NO_PATTERN, ignored=_BOUNDARIES, messages=_IN_THE_PLANE),
    "steady --plane": Use("a periodic pattern", refused=(*_NOT_STEADY, *_VARYING), ignored=_BOUNDARIES),
    "balloon": Use("a Busse balloon", refused=_NO_PATTERN, ignored=_BOUNDARIES, messages=_IN_THE_PLANE),
    "speed --predict-only": Use("a front's speed", refused=_NO_STEADY_FRONT, ignored=_BOUNDARIES),
    "speed": Use(
        "a front's speed",
        refused=(*_NO_STEADY_FRONT, Feature.MEAN, Feature.DELAY),
        ignored=_BOUNDARIES,
        messages={Feature.DELAY: "{key}: a speed is not measured with a delay. Use --predict-only. " + _TRACK_INSTEAD},
    ),
    "fronts": Use(
        "tracking",
        # The last cannot be simulated, so there is no run to look at.
        refused=(*_NOT_A_LINE, Feature.MAP_WITHOUT_POINTS),
        messages=dict.fromkeys(_NOT_A_LINE, ON_A_LINE),
        heeds_noise=True,
    ),
    "history": Use(
        "a history",
        refused=(Feature.NO_DOMAIN, Feature.MAP_WITHOUT_POINTS),
        messages={Feature.NO_DOMAIN: _NO_PATTERN_IN_TIME},
        heeds_noise=True,
    ),
}
_WITHOUT_DOMAIN = Use("a simulation without a domain", refused=(Feature.OTHER_CONSTRAINT,))
_IN_HABITAT = Use(
    "a front's speed",
    refused=(Feature.MEAN, Feature.DELAY),
    messages={
        Feature.MEAN: "{key}: mean(...) has no value on an endless habitat, so a front there has no speed",
        Feature.DELAY: "{key}: a speed is not predicted with a delay in a habitat that varies. " + _TRACK_INSTEAD,
    },
)
#: Options that can do less than their command.
_OPTIONS = {
    "--cycles": Use("bifurcate --cycles", refused=(Feature.DELAY,)),
    "--along": Use(
        "bifurcate --along",
        refused=(Feature.DELAY,),
        messages={Feature.DELAY: "{key}: {purpose} cannot take a delay. For Hopf curves use mottle turing --along"},
    ),
}

_VARIES = (
    "{key}: it varies in {detail}, but {purpose} needs an equation that does not. Replace the varying coefficient by "
    "a parameter"
)
_TABLE_VARIES = "{key}: the data vary in {detail}, but {purpose} cannot use that. Replace them by a parameter"
_MODES_ARE_WAVES = "whose modes are waves. Leave --finite out, or simulate"
_MESSAGES = {
    Feature.IN_SPACE: _VARIES,
    Feature.ACROSS: _VARIES,
    Feature.IN_TIME: _VARIES,
    Feature.MAP: '{key}: {purpose} needs a flow, but this model has kind = "map"',
    Feature.STEP: (
        "{key}: it jumps where a field passes a level, but {purpose} needs a Jacobian. Use a steep tanh for a step, "
        "and min or max for a corner"
    ),
    Feature.DELAY: "{key}: it has a delay, which {purpose} cannot take. Simulate the model, or remove the delay",
    Feature.MEAN: "{key}: mean(...) depends on the domain's size, so a front has no speed of its own",
    Feature.NO_DOMAIN: "{key}: this is required for --finite",
    **dict.fromkeys((Feature.DATA_IN_SPACE, Feature.DATA_IN_TIME), _TABLE_VARIES),
    Feature.TRANSFORM: "{key}: {purpose} depends on the kernel's tail, which a transform does not give. Use a formula",
    Feature.OTHER_CONSTRAINT: (
        "{key}: {purpose} needs a constraint that is linear in its own field, and that fixes it on uniform states. "
        "If it leaves a constant free, subtract the mean of its sources, as in u - mean(u)"
    ),
    Feature.OTHER_WALLS: "{key}: --finite needs a periodic or no-flux domain, " + _MODES_ARE_WAVES,
    Feature.DRIFT_AT_WALLS: "{key}: {detail}. Between walls, --finite needs a model without advection, "
    + _MODES_ARE_WAVES,
    Feature.CUT_KERNEL: "{key}: --finite needs kernels that are reflected at the walls, " + _MODES_ARE_WAVES,
    Feature.MAP_WITHOUT_POINTS: "{key}: this is required for a map, whose grid stays fixed",
}
_ANY_OTHER = "{key}: this is not supported in {purpose}"


def _in_data(experiment: Experiment) -> Iterator[Finding]:
    used = {node.value for node in walk(experiment.model.expressions) if node.op == "data"}
    for name, table in experiment.data.items():
        for axis in table.axes if table in used else ():
            feature = {"x": Feature.DATA_IN_SPACE, "y": Feature.ACROSS, "t": Feature.DATA_IN_TIME}[axis]
            yield Finding(feature, f"data.{name}", axis)


def _in_equations(model: Model) -> Iterator[Finding]:
    for key, expression in model.keyed_expressions.items():
        for variable in filter(expression.uses, "xyt"):
            yield Finding({"x": Feature.IN_SPACE, "y": Feature.ACROSS, "t": Feature.IN_TIME}[variable], key, variable)
        if any(node.op in SWITCHES and node.uses("u") for node in walk([expression])):
            yield Finding(Feature.STEP, key)
        if expression.uses("L"):
            yield Finding(Feature.DELAY, key)
    if model.noise:
        yield Finding(Feature.NOISE, "equations")
    if model.is_map:
        yield Finding(Feature.MAP, "kind")
    nodes = walk(model.expressions)
    for recipe in (model.kernel_recipes[node.value.kernel] for node in nodes if node.op == "conv"):
        yield Finding(Feature.TRANSFORM if recipe.shape == "transform" else Feature.KERNEL, f"kernels.{recipe.name}")
    if any(node.op == "mean" for node in nodes):
        yield Finding(Feature.MEAN, "equations")
    if model.constraints:
        feature = Feature.OTHER_CONSTRAINT if model.uniform_constrained is None else Feature.CONSTRAINT
        yield Finding(feature, f"constraints.{model.constrained[0]}" if len(model.constraints) == 1 else "constraints")


def _of_habitat(habitat: Habitat) -> Iterator[Finding]:
    if habitat.parameters:
        yield Finding(Feature.SIZE_BY_PARAMETER, "domain")
    if habitat.grid.is_channel:
        yield Finding(Feature.CHANNEL, "domain.boundary")
    if habitat.has_walls:
        yield Finding(
            Feature.OTHER_WALLS if habitat.other_wall else Feature.WALLS, habitat.other_wall or "domain.boundary"
        )
    if habitat.asymmetry:
        yield Finding(Feature.DRIFT_AT_WALLS, *habitat.asymmetry)
    for name, walls in habitat.kernel_walls.items():
        if walls != "reflect":
            yield Finding(Feature.CUT_KERNEL, f"kernels.{name}.walls")


def _of_axes(dimension: int) -> Iterator[Finding]:
    if dimension == 0:
        yield Finding(Feature.NO_DOMAIN, "domain")
    if dimension == 2:
        yield Finding(Feature.PLANE, "domain.y")


def features_of(experiment: Experiment) -> Iterator[Finding]:
    model, domain = experiment.model, experiment.domain
    yield from _in_data(experiment)
    yield from _in_equations(model)
    yield from _of_axes(len(domain.axes) if domain else 0)
    if experiment.habitat:
        yield from _of_habitat(experiment.habitat)
    if domain and model.is_map and domain.points is None:
        yield Finding(Feature.MAP_WITHOUT_POINTS, "domain.points")


def _refuse_any(use: Use, findings: Iterable[Finding]) -> None:
    for feature, key, detail in findings:
        if feature in use.refused:
            message = use.messages.get(feature) or _MESSAGES.get(feature, _ANY_OTHER)
            raise InputError(message.format(key=key, detail=detail, purpose=use.purpose))


def require_support(command: str, experiment: Experiment) -> None:
    _refuse_any(SUPPORT[command], features_of(experiment))
    if command == "simulate" and experiment.domain is None:
        _refuse_any(_WITHOUT_DOMAIN, features_of(experiment))
    if command == "speed --predict-only" and experiment.model.uses("x"):
        _refuse_any(_IN_HABITAT, features_of(experiment))


def require_support_of_option(option: str, experiment: Experiment) -> None:
    _refuse_any(_OPTIONS[option], features_of(experiment))


def require_support_of_frames(command: str, grid: Grid | None) -> None:
    """For a command on a stored run, whose frames may have been cut to fewer axes than its experiment has."""
    _refuse_any(SUPPORT[command], _of_axes(grid.dimension if grid else 0))
