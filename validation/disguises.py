"""The same problem, written another way. Every answer must stay the same once the disguise is undone.

A disguise rewrites an experiment's tables, given as a dictionary. Formulas must be in the part of Mottle's syntax that
Python can parse too, with `^` or `**` for powers and `delay(e, tau)` for delays.
"""

import ast
from dataclasses import dataclass
from typing import Any

import numpy as np

Tables = dict[str, Any]

#: Units differ from the plain ones by up to this many powers of ten.
MOST_DECADES = 9
#: No family has more, counting constrained ones.
MOST_FIELDS = 6
#: A shifted run waits up to this long before anything happens, in the plain unit of time.
LONGEST_WAIT = 500
_OTHER_SIDE = {"left": "right", "right": "left"}


@dataclass(frozen=True)
class Disguise:
    """A disguised quantity is the plain one times its factor. The default changes nothing."""

    #: In the order of the plain experiment's equations, and then of its constraints.
    field_factors: tuple[float, ...] = (1.0,) * MOST_FIELDS
    length: float = 1.0
    #: Maps count generations, so they ignore this.
    time: float = 1.0
    #: Nothing happens in a run until this plain time. It applies only where a family asks for it.
    wait: float = 0.0
    #: Whether x runs the other way.
    mirrored: bool = False
    #: Whether the equations are listed backwards.
    reordered: bool = False
    #: Whether the family is to ask for a wider range than the one that it checks.
    widened: bool = False

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Disguise":
        length, time, *fields = (10.0 ** rng.integers(-MOST_DECADES, MOST_DECADES + 1, MOST_FIELDS + 2)).tolist()
        shifted, mirrored, reordered, widened = (rng.random(4) < 0.5).tolist()
        wait = float(rng.integers(1, LONGEST_WAIT)) if shifted else 0.0
        return cls(tuple(fields), length, time, wait, mirrored, reordered, widened)

    @property
    def sense(self) -> int:
        """The factor on a direction along x."""
        return -1 if self.mirrored else 1

    def factors(self, plain: Tables) -> dict[str, float]:
        """The factor on each field, by its name."""
        return dict(zip([*plain["equations"], *plain.get("constraints", {})], self.field_factors, strict=False))

    def state(self, plain: Tables, state: dict[str, float]) -> dict[str, float]:
        factors = self.factors(plain)
        return {name: value * factors[name] for name, value in state.items()}

    def experiment(self, plain: Tables, shift_time: bool = False) -> Tables:
        """The disguised tables. Parameters keep their values, so their ranges and thresholds need no conversion."""
        return _Rewriting(self, plain, self.wait if shift_time else 0.0).tables()


class _Rewriting(ast.NodeTransformer):
    def __init__(self, disguise: Disguise, plain: Tables, wait: float) -> None:
        self.disguise, self.plain, self.wait = disguise, plain, wait
        self.factors = disguise.factors(plain)
        self.time = 1.0 if plain.get("kind") == "map" else disguise.time
        self.axes = [axis for axis in "xy" if axis in plain.get("domain", {})]
        self.along = {"x": disguise.sense * disguise.length, "y": disguise.length}
        #: In a start, `noise()` is a plain random number, which has no unit.
        self.noise_has_units = True

    def tables(self) -> Tables:
        if self.disguise == Disguise():
            return self.plain
        rewriters = {
            "equations": self._equation,
            "definitions": lambda name, text: self.formula(text),
            "constraints": lambda name, text: self.formula(text),
            "initial": self._start,
            "at": lambda name, value: value * self.factors[name],
            "kernels": self._kernel,
            "domain": self._domain,
            "walls": self._walls,
            "data": self._data,
            "simulate": self._setting,
        }
        tables = dict(self.plain)
        for table in rewriters.keys() & tables.keys():
            tables[table] = {key: rewriters[table](key, value) for key, value in self.plain[table].items()}
        if self.disguise.reordered:
            tables["equations"] = dict(reversed(tables["equations"].items()))
        return tables

    def formula(self, text: str | float) -> str:
        """The same value as `text`, from the disguised fields and coordinates."""
        return ast.unparse(self.visit(_parsed(str(text).strip().replace("^", "**"))))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if field_factor := self.factors.get(node.id.removesuffix("_eq")):
            return _parsed(f"{node.id}/{field_factor!r}")
        if node.id in self.axes:
            return _parsed(f"{node.id}/{self.along[node.id]!r}")
        if node.id == "t":
            return _parsed(f"max(t/{self.time!r} - {self.wait!r}, 0)" if self.wait else f"t/{self.time!r}")
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        node.args = [self.visit(argument) for argument in node.args]
        name, length = ast.unparse(node.func), self.disguise.length
        if name == "delay":
            node.args[1] = _times(self.time, node.args[1])
        factors = {"laplace": length**2, "div": length**2, "dx": self.along["x"], "dy": length}
        if self.noise_has_units:
            factors |= {"noise": (self.time * length ** len(self.axes)) ** 0.5, "common_noise": self.time**0.5}
        return _times(factors[name], node) if name in factors else node

    def _equation(self, name: str, text: str) -> str:
        rate = f"{self.factors[name] / self.time!r}*({self.formula(text)})"
        return f"where(t < {self.wait * self.time!r}, 0, 1)*{rate}" if self.wait else rate

    def _start(self, name: str, text: str | float) -> str:
        self.noise_has_units = False
        start = f"{self.factors[name]!r}*({self.formula(text)})"
        self.noise_has_units = True
        return start

    def _kernel(self, name: str, kernel: Tables) -> Tables:
        if "range" in kernel:
            return kernel | {"range": f"{self.disguise.length!r}*({kernel['range']})"}
        axes, self.axes = self.axes, ["x"]
        formula = f"({self.formula(kernel['formula'])})/{self.disguise.length!r}"
        self.axes = axes
        return kernel | {"formula": formula}

    def _domain(self, key: str, value: Any) -> Any:
        if key not in self.along:
            return value
        ends = [f"{self.along[key]!r}*({end})" for end in value]
        return ends[::-1] if self.along[key] < 0 else ends

    def _walls(self, name: str, walls: Any) -> Any:
        if isinstance(walls, dict):
            swapped = _OTHER_SIDE if self.disguise.mirrored else {}
            return {swapped.get(side, side): self._walls(name, wall) for side, wall in walls.items()}
        return " = ".join(map(self.formula, walls.split("="))) if "=" in walls else walls

    def _data(self, name: str, table: Tables) -> Tables:
        """For values along x, or along t."""
        (axis,) = table.keys() & {"x", "t"}
        places, values = np.array(table[axis], float), np.array(table["values"], float)
        if axis == "t" and self.wait:
            places, values = np.append(0, places + self.wait), np.append(values[0], values)
        places = places * (self.time if axis == "t" else self.along["x"])
        order = np.argsort(places)
        return table | {axis: places[order].tolist(), "values": values[order].tolist()}

    def _setting(self, key: str, value: Any) -> Any:
        if key == "until" and self.plain.get("kind") != "map":
            return (value + self.wait) * self.time
        return value


def _parsed(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


def _times(factor: float, node: ast.expr) -> ast.expr:
    return ast.BinOp(_parsed(repr(factor)), ast.Mult(), node)
