"""What each variable of a result is, and its unit: the attributes `long_name` and `units` of the CF conventions."""

import re
from collections.abc import Container, Iterable, Mapping
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, NamedTuple

from .experiments.data.clocks import TIME_UNITS

if TYPE_CHECKING:
    import xarray as xr

CONVENTIONS = "CF-1.8"


class Derived(Enum):
    """Quantities whose unit follows from those in [units]."""

    DURATION = auto()
    RATE = auto()
    WAVENUMBER = auto()
    SPEED = auto()
    #: Any of the fields, if all have one unit.
    FIELDS = auto()
    #: The parameters of --vary and --along.
    VARIED = auto()
    SECOND = auto()


class Meaning(NamedTuple):
    long_name: str
    #: A text is a key of [units]. A count, a share or a word has None.
    quantity: str | Derived | None = None


_COMMON = {
    "t": Meaning("time", "t"),
    "time": Meaning("time", "t"),
    "x": Meaning("position in x", "x"),
    "y": Meaning("position in y", "y"),
    "k": Meaning("wavenumber", Derived.WAVENUMBER),
    "field": Meaning("name of the field"),
    "state": Meaning("state", Derived.FIELDS),
    "stable": Meaning("whether it is stable"),
    "kind": Meaning("kind"),
    "branch": Meaning("number of the branch"),
    "value": Meaning("value of the varied parameter", Derived.VARIED),
    "vary": Meaning("value of the varied parameter", Derived.VARIED),
    "along": Meaning("value of the second parameter", Derived.SECOND),
    "period": Meaning("period", Derived.DURATION),
    "growth": Meaning("growth rate", Derived.RATE),
    "frequency": Meaning("angular frequency", Derived.RATE),
    "wavenumber": Meaning("wavenumber", Derived.WAVENUMBER),
    "wavelength": Meaning("wavelength", "x"),
    "speed": Meaning("speed", Derived.SPEED),
    "speed_y": Meaning("speed along y", Derived.SPEED),
    "profile": Meaning("profile", Derived.FIELDS),
    "position": Meaning("position of the front", "x"),
    "mean": Meaning("mean", Derived.FIELDS),
    "min": Meaning("minimum", Derived.FIELDS),
    "max": Meaning("maximum", Derived.FIELDS),
    "outcome_json": Meaning("whole outcome, as JSON"),
}
_BY_COMMAND = {
    "equilibria": {
        "eigenvalue_real": Meaning("real part of the eigenvalue", Derived.RATE),
        "eigenvalue_imag": Meaning("imaginary part of the eigenvalue", Derived.RATE),
    },
    "portrait": {"path": Meaning("number of the path")},
    "bifurcate": {
        "cycle_branch": Meaning("number of the cycle's branch"),
        "cycle_value": Meaning("value of the varied parameter at the cycle", Derived.VARIED),
        "cycle_period": Meaning("period of the cycle", Derived.DURATION),
        "cycle_stable": Meaning("whether the cycle is stable"),
        "cycle_min": Meaning("minimum over the cycle", Derived.FIELDS),
        "cycle_max": Meaning("maximum over the cycle", Derived.FIELDS),
        "locus_curve": Meaning("number of the curve of bifurcations"),
        "locus_value": Meaning("value of the varied parameter on the curve", Derived.VARIED),
        "locus_along": Meaning("value of the second parameter on the curve", Derived.SECOND),
        "locus_state": Meaning("state on the curve", Derived.FIELDS),
    },
    "cycles": {"orbit": Meaning("state on the cycle", Derived.FIELDS), "phase": Meaning("share of the period")},
    "orbit": {
        "attractor": Meaning("kind of attractor"),
        "period": Meaning("period"),
        "lyapunov": Meaning("Lyapunov exponent", Derived.RATE),
        "survives": Meaning("whether the field survives"),
        "samples": Meaning("last values of a map, or last maxima of a flow", Derived.FIELDS),
        "last": Meaning("last state", Derived.FIELDS),
        "mean_step": Meaning("mean step"),
        "basin": Meaning("number of the basin"),
    },
    "dispersion": {
        "mode_k": Meaning("wavenumber of a mode of the domain", Derived.WAVENUMBER),
        "mode_growth": Meaning("growth rate of a mode of the domain", Derived.RATE),
    },
    "turing": {
        "compare": Meaning("value of the compared parameter"),
        "criticality": Meaning("criticality of the bifurcation"),
        "regime": Meaning("kind of instability"),
        "row": Meaning("value of the second parameter", Derived.SECOND),
        "column": Meaning("value of the varied parameter", Derived.VARIED),
        "hopf_along": Meaning("value of the second parameter on the Hopf curve", Derived.SECOND),
        "hopf_value": Meaning("value of the varied parameter on the Hopf curve", Derived.VARIED),
    },
    "steady": {
        "sample": Meaning("number of the solution"),
        "shape": Meaning("shape of the pattern"),
        "rms": Meaning("root mean square", Derived.FIELDS),
        "length": Meaning("wavelength, or length of the domain", "x"),
        "profile_length": Meaning("wavelength, or length of the domain", "x"),
        "width": Meaning("extent of the domain along y", "y"),
        "profile_width": Meaning("extent of the domain along y", "y"),
        "profiles": Meaning("profile", Derived.FIELDS),
        "place_y": Meaning("share of the width"),
        "place": Meaning("share of the length"),
        "bloch": Meaning("Bloch number, as a share of the pattern's wavenumber"),
        "transverse": Meaning("wavenumber along the stripes", Derived.WAVENUMBER),
        "transverse_growth": Meaning("growth rate of a transverse mode", Derived.RATE),
        "bloch_growth": Meaning("growth rate of a Bloch mode", Derived.RATE),
        "bloch_frequency": Meaning("angular frequency of a Bloch mode", Derived.RATE),
    },
    "balloon": {
        "low": Meaning("lower end of the interval", Derived.VARIED),
        "high": Meaning("upper end of the interval", Derived.VARIED),
        "region": Meaning("whether patterns exist there, or are stable too"),
        "low_kind": Meaning("kind of the lower end"),
        "high_kind": Meaning("kind of the upper end"),
        "wave": Meaning("wavelength", "x"),
        "uniform_growth": Meaning("growth rate about the uniform state", Derived.RATE),
        "uniform_value": Meaning("value of the varied parameter at the uniform state", Derived.VARIED),
        "row": Meaning("number of the wavelength"),
    },
    # The command itself labels what depends on the measured field.
    "history": {"patches": Meaning("number of patches")},
    "speed": {
        "xi": Meaning("position in the moving frame", "x"),
        "wave": Meaning("travelling wave", Derived.FIELDS),
        "decay": Meaning("decay rate of the tail", Derived.WAVENUMBER),
        "decay_rate": Meaning("decay rate of the tail", Derived.WAVENUMBER),
        "wavenumber_behind": Meaning("wavenumber behind the front", Derived.WAVENUMBER),
        "tail_speed": Meaning("speed of an exponential tail", Derived.SPEED),
        "predicted": Meaning("predicted speed", Derived.SPEED),
        "measured": Meaning("measured speed", Derived.SPEED),
        "error": Meaning("error of the measured speed", Derived.SPEED),
        "wake": Meaning("what the front leaves behind"),
    },
}


def _inverse(unit: str) -> str:
    """As UDUNITS writes it, and "day-1" for "days"."""
    unit = unit.removesuffix("s") if unit in TIME_UNITS else unit
    return f"{unit}-1" if re.fullmatch(r"[^\W\d]+", unit) else f"({unit})-1"


def unit_of(
    quantity: str | Derived | None, document: Mapping[str, Any], summary: Mapping[str, Any] | None = None
) -> str | None:
    """None unless [units] has all that it takes."""
    given, summary = document.get("units", {}), summary or {}
    if not isinstance(quantity, Derived):
        return given.get(quantity)
    # "days since 2020-01-01" is a unit of t alone.
    time, length = given.get("t", "").partition(" since ")[0], given.get("x")
    of_fields = {given.get(name) for name in (*document.get("equations", ()), *document.get("constraints", ()))}
    return {
        Derived.DURATION: time or None,
        # A map's eigenvalues are factors.
        Derived.RATE: _inverse(time) if time and document.get("kind") != "map" else None,
        Derived.WAVENUMBER: _inverse(length) if length else None,
        Derived.SPEED: f"{length} {_inverse(time)}" if length and time else None,
        Derived.FIELDS: of_fields.pop() if len(of_fields) == 1 else None,
        Derived.VARIED: given.get(str(summary.get("parameter"))),
        Derived.SECOND: given.get(str(summary.get("along"))),
    }[quantity]


def _meaning(name: str, is_axis: bool, command: str, document: Mapping[str, Any]) -> Meaning:
    fields = [*document.get("equations", ()), *document.get("constraints", ()), *document.get("outputs", ())]
    # Only a run's variables, and the axes of a grid of parameters or starts, bear the user's own names.
    if (command == "simulate" and name in fields) or (command in ("sweep", "orbit") and is_axis and name != "field"):
        return Meaning(name, name)
    field, _, measure = name.rpartition("_")
    if field in fields and measure == "power":
        return Meaning(f"power spectrum of {field}")
    if field in fields and measure in ("min", "max", "mean"):
        return Meaning(f"{_COMMON[measure].long_name} of {field}", field)
    # A sweep has the entries of the swept command's summary.
    known = _COMMON | _BY_COMMAND.get("speed" if command == "sweep" else command, {})
    return known.get(name.rstrip("_")) or Meaning(name.replace("_", " "))


def descriptions(
    names: Iterable[Any], axes: Container[Any], command: str, document: Mapping[str, Any], summary: Mapping[str, Any]
) -> dict[str, dict[str, str]]:
    """The attributes of each variable. `axes` has the names of the dimensions."""
    found = {}
    for name in map(str, names):
        long_name, quantity = _meaning(name, name in axes, command, document)
        unit = unit_of(quantity, document, summary)
        found[name] = {"long_name": long_name} | ({"units": unit} if unit else {})
    return found


def described(result: "xr.Dataset", document: Mapping[str, Any], summary: Mapping[str, Any]) -> "xr.Dataset":
    """The same Dataset, with those attributes."""
    for name, entries in descriptions(
        result.variables, result.dims, result.attrs["command"], document, summary
    ).items():
        result.variables[name].attrs.update(entries)
    return result
