"""XPPAUT's formulas, rewritten in Mottle's language with the same meaning."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ...core import limits
from ...core.errors import InputError, plural, shorten, suggestion
from ...models.formulas import unsupported
from ...models.formulas.parser import MOTTLE, XPPAUT, ParsedFormula, PostfixStep, parse
from ...models.formulas.spelling import Spellings, find


class Piece(NamedTuple):
    text: str
    #: How tightly its outermost operator binds, as in the grammar MOTTLE.
    rank: int


#: The rank of a sum.
SUM = MOTTLE.binary["+"]
#: That of a name, a number or a call, which binds more tightly than any operator.
_ATOM = max(MOTTLE.binary.values()) + 1
_SAME = re.findall(r"\w+", "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign erf erfc ceil")
#: For each of XPPAUT's functions: the number of its arguments, and its text in Mottle's language.
_BUILT_IN: dict[str, tuple[int, str]] = {name: (1, name + "({0})") for name in _SAME} | {
    "lgamma": (1, "lgamma({0})"),
    # XPPAUT cuts the order down to a whole number.
    **{name: (2, name + "(sign({0})*floor(abs({0})), {1})") for name in ("besselj", "bessely", "besseli")},
    "ln": (1, "log({0})"),
    "flr": (1, "floor({0})"),
    "heav": (1, "(({0}) >= 0)"),
    "atan2": (2, "atan2({0}, {1})"),
    "max": (2, "max({0}, {1})"),
    "min": (2, "min({0}, {1})"),
    "delay": (2, "delay({0}, {1})"),
    # The remainder of a division towards zero, plus the divisor if that is negative.
    "mod": (
        2,
        "where(({1}) > 0, mod({0}, {1}), sign({0})*mod(abs({0}), -({1})) + ({1})*(({0}) < 0)*(mod({0}, {1}) != 0))",
    ),
}
_UNSUPPORTED = {"del_shft": "arrays", "shift": "arrays", "ishift": "arrays", "sum": "arrays"}
_UNSUPPORTED |= dict.fromkeys(("ran", "normal", "poisson"), "random numbers")


def _wrapped(piece: Piece, rank: int) -> str:
    return piece.text if piece.rank >= rank else f"({piece.text})"


def _operation(sign: str, args: list[Piece]) -> Piece:
    if sign == "where":
        return Piece(f"where({', '.join(arg.text for arg in args)})", _ATOM)
    if sign == "neg":
        return Piece("-" + _wrapped(args[0], MOTTLE.negation + 1), SUM)
    if sign == "not":
        return Piece(f"({_wrapped(args[0], SUM)} == 0)", _ATOM)
    rank = MOTTLE.binary[sign]
    left, right = _wrapped(args[0], rank if sign in "+-*/" else rank + 1), _wrapped(args[1], rank + 1)
    return Piece(f"{left}{sign}{right}" if rank > SUM else f"{left} {sign} {right}", rank)


def _require_count(call: PostfixStep, wanted: int) -> None:
    if call.arity != wanted:
        raise InputError(f"{call.text} takes {plural(wanted, 'argument')}, but got {call.arity}")


@dataclass
class Translator:
    #: Each declared name as it was first written.
    names: Mapping[str, object]
    fields: Collection[str]
    #: Name: (arguments, body)
    functions: Mapping[str, tuple[list[str], ParsedFormula]]
    time: Piece = Piece("t", _ATOM)
    _calling: list[str] = field(default_factory=list)
    _work: int = 0

    @cached_property
    def _spellings(self) -> Spellings:
        return Spellings(self.names, ignore_case=True)

    @cached_property
    def _function_spellings(self) -> Spellings:
        return Spellings(self.functions, ignore_case=True)

    def text(self, source: str) -> str:
        return self._piece(parse(source, XPPAUT), {}).text

    def _piece(self, formula: ParsedFormula, arguments: Mapping[str, Piece]) -> Piece:
        stack: list[Piece] = []
        for step in formula.steps:
            args = stack[len(stack) - step.arity :]
            del stack[len(stack) - step.arity :]
            if step.kind == "number":
                stack.append(Piece(step.text, _ATOM))
            elif step.kind == "name":
                stack.append(self._name(step.text, arguments))
            else:
                stack.append(self._call(step, formula, args) if step.kind == "call" else _operation(step.text, args))
            self._work += 1
            if len(stack[-1].text) > limits.EXPRESSION_CHARACTERS or self._work > limits.EXPANDED_TERMS:
                raise InputError(
                    "with its functions written out, the formula is longer than "
                    f"{limits.EXPRESSION_CHARACTERS} characters"
                )
        return stack[0]

    def _name(self, name: str, arguments: Mapping[str, Piece]) -> Piece:
        if (found := find(name, arguments, True)) is not None:
            return arguments[found]
        if (found := self._spellings.find(name)) is not None:
            return Piece(found, _ATOM)
        if name.lower() in ("t", "pi", "π"):
            return self.time if name.lower() == "t" else Piece("pi", _ATOM)
        hint = unsupported.about_name(name, self.fields) or suggestion(name, self.names)
        raise InputError(f"unknown name '{shorten(name)}'. {hint}")

    def _call(self, step: PostfixStep, formula: ParsedFormula, args: list[Piece]) -> Piece:
        name, own = step.text.lower(), self._function_spellings.find(step.text)
        if name in _UNSUPPORTED and not own:
            raise InputError(f"{_UNSUPPORTED[name]} ({name}) are not supported")
        if not own and name not in _BUILT_IN:
            declared, following = self._spellings.find(step.text) or "", formula.text[step.end :]
            if declared in self.fields and (cause := unsupported.about_arguments(declared, following, "tT")):
                raise InputError(f"{step.text}(...): {cause}")
            if declared:
                raise InputError(f"'{step.text}' is not a function. For a product, write {formula.mended(step.end)}")
            raise InputError(
                f"unknown function '{shorten(step.text)}'. {suggestion(name, [*self.functions, *_BUILT_IN])}"
            )
        if not own:
            wanted, template = _BUILT_IN[name]
            _require_count(step, wanted)
            return Piece(template.format(*(arg.text for arg in args)), _ATOM)
        parameters, body = self.functions[own]
        _require_count(step, len(parameters))
        if own in self._calling or len(self._calling) > limits.NESTING:
            raise InputError(
                f"the function is circular or nested too deeply: {shorten(' -> '.join([*self._calling, own]))}"
            )
        self._calling.append(own)
        result = self._piece(body, dict(zip(parameters, args, strict=True)))
        self._calling.pop()
        return result
