"""Give a parsed formula its meaning: declared names, the whitelist of functions, fluxes."""

import graphlib
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

from ..core import limits
from ..core.errors import InputError, located, plural, shorten, suggestion
from . import noise
from .delays import delay_in, delayed
from .formulas import special, unsupported
from .formulas.expr import (
    FUNCTIONS,
    IN_SPACE,
    Expr,
    KernelUse,
    X,
    Y,
    apply,
    fold,
    indices_of,
    number,
    rebuilt,
    require_finite,
    symbol,
    where,
)
from .formulas.parser import ParsedFormula, PostfixStep, parse
from .formulas.spelling import Spellings, plain_name

_ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
#: Functions that are written in terms of others: the number of arguments, and the meaning.
_COMPOSITES: dict[str, tuple[int, Callable[..., Expr]]] = {
    "sech": (1, lambda a: 1 / apply("cosh", a)),
    "heaviside": (1, lambda a: apply(">=", a, 0)),
    "mod": (2, lambda a, b: a - b * apply("floor", a / b)),
    "pow": (2, lambda a, b: a**b),
    "atan2": (2, lambda a, b: apply("atan2", a, b)),
    "lgamma": (1, special.lgamma),
    "besselj": (2, special.besselj),
    "bessely": (2, special.bessely),
    "besseli": (2, special.besseli),
    "where": (3, where),
    "delay": (2, delayed),
}
_SPATIAL = (*sorted(IN_SPACE), "div", "grad")
_NOISES = {"noise": noise.WHITE, "common_noise": noise.COMMON}
_CALLS = (*FUNCTIONS, *_COMPOSITES, "min", "max", *_SPATIAL, *_NOISES)
_GRADIENT = "grad"
#: The number of arguments, where it is not 1. min and max also take more.
_ARITIES = {"conv": 2, "min": 2, "max": 2} | dict.fromkeys(_NOISES, 0)
_ARITIES |= {name: arity for name, (arity, _) in _COMPOSITES.items()}
#: It keeps messages short, and the search for similar names quick.
_LONGEST_NAME = 100


def _gives_vector(op: str, vectors: list[bool]) -> bool:
    """Whether an operation is linear in those of its arguments that are vectors."""
    if op == "*":
        return vectors.count(True) == 1
    if op == "/":
        return vectors == [True, False]
    if op == "where":
        return vectors == [False, True, True]
    return all(vectors) and op in {"+", "-", "neg", *IN_SPACE}


def _kernel_index(node: Expr) -> int | None:
    """While a formula is read, a kernel's name stands as a symbol."""
    return indices_of("K", node)[0] if node.op == "symbol" and node.uses("K") else None


def _flux_component(flux: Expr, derivative: str) -> Expr:
    """One component of a vector that is built from gradients by sums and scalar factors."""

    def rule(node: Expr, args: list[tuple[Expr, bool]]) -> tuple[Expr, bool]:
        parts, vectors = [part for part, _ in args], [is_vector for _, is_vector in args]
        if node.op == _GRADIENT and not vectors[0]:
            return apply(derivative, parts[0]), True
        if any(vectors) and not _gives_vector(node.op, vectors):
            raise InputError("a flux must be a sum of terms of the form e*grad(f)")
        return rebuilt(node, parts), any(vectors)

    component, is_vector = fold([flux], rule)[0]
    if not is_vector:
        raise InputError("div needs a flux such as e*grad(f); for one direction use dx or dy")
    return component


@dataclass
class Scope:
    """The names that a formula may use."""

    names: dict[str, Expr] = field(default_factory=dict)
    #: The mass of each kernel.
    kernels: dict[str, Expr] = field(default_factory=dict)
    dimension: int = 1
    #: Counts the calls of noise() where it is allowed; each call is its own random field.
    noises: list[Expr] | None = None
    #: Whether this is the scope of the equations, where noise is white and fields may be delayed.
    is_dynamic: bool = False

    @cached_property
    def _spellings(self) -> "Spellings":
        return Spellings([*self.names, *self.kernels])

    def extended(self, names: Mapping[str, Expr]) -> "Scope":
        """This scope with further names, which give way to declared ones."""
        return replace(self, names={**names, **self.names})

    def compile(self, source: str | float | ParsedFormula) -> Expr:
        """The scalar expression that `source` stands for."""
        result = self._evaluate(source)
        if not self.is_dynamic and result.uses("L", *noise.KINDS):
            raise InputError(unsupported.MISPLACED_DELAY if result.uses("L") else unsupported.NOISE)
        if self.dimension == 2 and fold([result], lambda node, args: node.op == _GRADIENT or any(args))[0]:
            raise InputError("in two dimensions grad(f) may stand only inside div(...); use dx and dy")
        return result

    def difference_of_sides(self, source: str | float) -> Expr:
        """Left less right, for an equation; else the expression itself."""
        sides = equation_sides(str(source))
        return self.compile(sides[0]) - self.compile(sides[1]) if sides else self.compile(source)

    def define(self, definitions: Mapping[str, str | float]) -> None:
        """Add named expressions, which may use each other in any order."""
        formulas = {}
        for name, source in definitions.items():
            with located(f"definitions.{name}"):
                formulas[name] = parse(str(source))
        self._spellings.add(formulas)
        needs = {
            name: [used for step in formula.steps if (used := self._spellings.find(step.text)) in formulas]
            for name, formula in formulas.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            path = shorten(" -> ".join(circle), 200)
            raise InputError(f"definitions.{circle[0]}: the definition is circular: {path}") from None
        for name in order:
            with located(f"definitions.{name}"):
                self.names[str(name)] = self._evaluate(formulas[str(name)])

    def _evaluate(self, source: str | float | ParsedFormula) -> Expr:
        formula = source if isinstance(source, ParsedFormula) else parse(str(source))
        for step in formula.steps:
            if step.kind == "call" and not self._is_field_at_a_time(step, formula):
                self._check_callable(step, formula)
        stack: list[Expr] = []
        for step in formula.steps:
            args = stack[len(stack) - step.arity :]
            del stack[len(stack) - step.arity :]
            if step.kind == "number":
                node = number(float(step.text))
            elif step.kind == "name":
                node = self._name(step)
            else:
                self._refuse_kernels(args[1:] if step.text == "conv" else args)
                node = self._call(step.text, args) if step.kind == "call" else _operator(step.text, args)
            if node.size > limits.EXPANDED_TERMS:
                raise InputError(f"written out, the formula has more than {limits.EXPANDED_TERMS} terms")
            stack.append(require_finite(node))
        self._refuse_kernels(stack)
        return stack[0]

    def _refuse_kernels(self, args: list[Expr]) -> None:
        for arg in args:
            if (index := _kernel_index(arg)) is not None:
                name = list(self.kernels)[index]
                raise InputError(f"'{name}' is a kernel; use it as conv({name}, ...)")

    def _name(self, step: PostfixStep) -> Expr:
        name = step.text
        if (found := self._spellings.find(name)) is not None:
            return self.names[found] if found in self.names else symbol(f"K{list(self.kernels).index(found)}")
        if name in ("pi", "π"):
            return number(math.pi)
        if name in _CALLS:
            more = f". {unsupported.FRACTIONAL}" if name == "laplace" else ""
            raise InputError(f"'{name}' is a function; write {name}(...){more}")
        if name in ("x", "y", "t"):
            reason = "time cannot be used here" if name == "t" else f"there is no domain.{name} for it here"
            raise InputError(f"'{name}' is not declared, and {reason}")
        known = [*self.names, *self.kernels]
        fields = [field for field, meaning in self.names.items() if meaning.uses("u")]
        if hint := unsupported.about_name(name, fields):
            by_case = [f"Did you mean '{other}'? " for other in known if other.lower() == name.lower()]
            raise InputError(f"unknown name '{name}'. {''.join(by_case[:1])}{hint}")
        for cut in range(1, min(len(name), _LONGEST_NAME)):
            if self._meaning(name[:cut]) and self._meaning(name[cut:]):
                hint = f"For a product, write {name[:cut]}*{name[cut:]}. {suggestion(name, known)}"
                raise InputError(f"unknown name '{name}'. {hint}")
        hint = "Write exp(1) for Euler's number." if name == "e" else suggestion(name, [*known, "pi"])
        raise InputError(f"unknown name '{shorten(name)}'. {hint}")

    def _meaning(self, name: str) -> Expr | None:
        return self.names.get(self._spellings.find(name) or "")

    def _is_field_at_a_time(self, step: PostfixStep, formula: ParsedFormula) -> bool:
        """As in u(t - tau). A bracket without the time in it is more likely a product that lacks its sign."""
        meaning = self._meaning(step.text)
        has_time = self.names.get("t") is symbol("t") and unsupported.holds_time(formula.text[step.end :])
        return meaning is not None and meaning.uses("u") and has_time

    def _at_a_time(self, name: str, meaning: Expr, args: list[Expr]) -> Expr:
        times = [arg for arg in args if arg not in (X, Y)]
        if len(times) != 1:
            raise InputError(f"{name}(...): {unsupported.SHIFTS}")
        with located(f"{name}(...)"):
            return delayed(meaning, delay_in(times[0]))

    def _check_callable(self, step: PostfixStep, formula: ParsedFormula) -> None:
        name = step.text
        meaning = self._meaning(name)
        if meaning is not None and meaning.uses("u"):
            coordinates = [c for c in "txy" if c not in self.names or self.names[c] is symbol(c)]
            if cause := unsupported.about_arguments(name, formula.text[step.end :], coordinates):
                raise InputError(f"{name}(...): {cause}")
        if meaning is not None or name in ("pi", "π"):
            mended = formula.mended(step.end)
            raise InputError(f"'{name}' is declared as a value, not a function. For a product, write {mended}")
        if _ALIASES.get(name, name) not in _CALLS:
            if cause := unsupported.about_function(name):
                raise InputError(f"unknown function '{name}': {cause}")
            raise InputError(f"unknown function '{shorten(name)}'. {suggestion(name, _CALLS)}")

    def _call(self, name: str, args: list[Expr]) -> Expr:
        if (meaning := self._meaning(name)) is not None:
            return self._at_a_time(name, meaning, args)
        name = _ALIASES.get(name, name)
        if name in ("min", "max") and len(args) >= 2:
            return reduce(lambda a, b: apply(name, a, b), args)
        wanted = _ARITIES.get(name, 1)
        if len(args) != wanted:
            raise InputError(f"{name} takes {plural(wanted, 'argument')}, but got {len(args)}")
        if name in _COMPOSITES:
            _, composite = _COMPOSITES[name]
            return composite(*args)
        if name in _NOISES:
            if self.noises is None or (name != "noise" and not self.is_dynamic):
                raise InputError(unsupported.NOISE)
            kind = _NOISES[name] if self.is_dynamic else "n"
            self.noises.append(symbol(f"{kind}{len(self.noises)}"))
            return self.noises[-1]
        return self._spatial(name, args) if name in _SPATIAL else apply(name, *args)

    def _spatial(self, name: str, args: list[Expr]) -> Expr:
        if name == "conv":
            if (index := _kernel_index(args[0])) is None:
                known = ", ".join(self.kernels) or "none"
                raise InputError(f"the first argument of conv must be a name from [kernels] (here: {known})")
            return apply("conv", args[1], value=KernelUse(index, list(self.kernels.values())[index]))
        if self.dimension == 2:
            if name == "div":
                return apply("dx", _flux_component(args[0], "dx")) + apply("dy", _flux_component(args[0], "dy"))
            return apply(name, args[0])
        if name == "dy":
            raise InputError("dy needs a two-dimensional domain; add domain.y")
        return apply("dx" if name in ("div", "grad") else name, args[0])


def _operator(sign: str, args: list[Expr]) -> Expr:
    if sign == "not":
        return apply("==", args[0], 0)
    if sign in ("&", "|"):
        return apply("min" if sign == "&" else "max", *(apply("!=", arg, 0) for arg in args))
    return apply(sign, *args)


def equation_sides(text: str) -> list[str] | None:
    """Of a = b, or of a == b where that sign stands outside all brackets."""
    for sign in re.finditer(r"(?<![<>!=])==?(?!=)", text):
        before = text[: sign.start()]
        if before.count("(") == before.count(")"):
            return [before, text[sign.end() :]]
    return None


def check_name(name: str) -> None:
    if re.fullmatch(r"0[\d_]*", name):
        raise InputError(unsupported.ALGEBRAIC)
    if not re.fullmatch(r"[^\W\d]\w*", plain_name(name)) or name != name.strip() or len(name) > _LONGEST_NAME:
        raise InputError(f"'{shorten(name)}' is not a usable name: use letters, digits and _, a letter first")
    if name in ("and", "or", "not"):
        raise InputError(f"'{name}' is an operator and cannot be a name")


def constant(source: object) -> float:
    """A finite number from a number or from text such as "0.5", "1/3" or "2*pi"."""
    if isinstance(source, bool) or not (isinstance(source, str) or hasattr(source, "__float__")):
        raise InputError(f"expected a number, got {shorten(repr(source))}")
    if isinstance(source, str) and source.strip().lower().lstrip("+-") not in ("nan", "inf", "infinity"):
        formula = parse(source)
        if any(step.kind == "name" and step.text not in ("pi", "π") for step in formula.steps):
            raise InputError(f"expected a number, got '{shorten(source)}'")
        if (node := Scope().compile(formula)).op != "number":
            raise InputError(f"expected a finite number, got '{shorten(source)}'")
        return node.value
    try:
        value = float(source)
    except (OverflowError, TypeError):
        raise InputError(f"expected one finite number, got {shorten(repr(source))}") from None
    if not math.isfinite(value):
        raise InputError(f"expected a finite number, got {value}")
    return value
