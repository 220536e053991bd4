"""Formula text to steps in postfix order, by precedence climbing. Nothing here evaluates the text."""

import re
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from ...core import limits
from ...core.errors import InputError, shorten
from . import unsupported
from .spelling import plain_formula

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[<>=!]=|&&|\|\||[-+*/^<>(),&|])|(?P<other>\S))"
)
_SYNONYMS = {"**": "^", "&&": "&", "||": "|", "and": "&", "or": "|"}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

#: The characters of a formula that a message shows, around the place that it corrects.
_SHOWN = 110


class _Token(NamedTuple):
    kind: str  # number, name, sign, other or end
    text: str
    #: Where it ends in the formula.
    end: int


class PostfixStep(NamedTuple):
    """One instruction of a formula in postfix order, which needs no recursion to evaluate."""

    kind: str  # number, name, call or operator
    text: str
    arity: int = 0
    #: Where the name or number ends in the text.
    end: int = 0


@dataclass(frozen=True)
class ParsedFormula:
    text: str
    steps: tuple[PostfixStep, ...]

    def mended(self, position: int) -> str:
        """The text with a * at `position`, cut to what fits in a message."""
        start = max(0, position - _SHOWN // 2)
        before, after = self.text[start:position].rstrip(), self.text[position:].lstrip()
        return ("..." if start else "") + shorten(f"{before}*{after}", _SHOWN)


@dataclass(frozen=True)
class Grammar:
    """How tightly each operator binds: the higher its rank, the tighter."""

    binary: dict[str, int]
    #: The ranks of the prefixes - and `not`. Each takes in the operators of a higher rank.
    negation: int
    logical_not: int
    #: Whether a^b^c is a^(b^c), and a < b < c means both comparisons. If not, the words are XPPAUT's.
    mathematical: bool


MOTTLE = Grammar(
    binary={"|": 1, "&": 2, **dict.fromkeys(_COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8},
    negation=7,
    logical_not=2,
    mathematical=True,
)
# XPPAUT ranks | with +, & with *, and comparisons with ^, and reads them all from the left.
XPPAUT = Grammar(
    binary={"|": 4, "+": 4, "-": 4, "&": 6, "*": 6, "/": 6, **dict.fromkeys(_COMPARISONS, 7), "^": 7},
    negation=6,
    logical_not=6,
    mathematical=False,
)


class _Parser:
    def __init__(self, text: str, grammar: Grammar) -> None:
        self.text, self.grammar = text, grammar
        self.tokens = [_Token(m.lastgroup or "", m[m.lastgroup or 0], m.end()) for m in _TOKEN.finditer(text)]
        self.tokens.append(_Token("end", "", len(text)))
        self.at = 0
        self.steps: list[PostfixStep] = []

    def peek(self) -> str:
        text = self.tokens[self.at].text
        return _SYNONYMS.get(text, text)

    def refuse(self, expected: str, after_operand: bool = False) -> NoReturn:
        kind, text, end = self.tokens[self.at]
        shown = shorten(self.text.strip())
        before_kind, before, before_end = self.tokens[self.at - 1]
        if text == "=" and re.fullmatch(r"0\.?0*\s*=.*|.*=\s*0\.?0*", self.text.strip(), re.S):
            raise InputError(unsupported.ALGEBRAIC)
        if text in ("i", "j") and before_kind == "number" and before_end == end - 1:
            raise InputError(f"'{before}{text}': {unsupported.COMPLEX}. If {text} is a name, write {before}*{text}")
        if text == "[" and (cause := unsupported.about_arguments(before, self.text[end - 1 :], "txy")):
            raise InputError(f"{before}[...]: {cause}")
        if after_operand and (kind in ("number", "name") or text == "("):
            if kind == "number" and before_kind == "number":
                raise InputError(f"two numbers follow each other in '{shown}'; an operator is missing")
            mended = ParsedFormula(self.text, ()).mended(end - len(text))
            raise InputError(f"an operator is missing before '{shorten(text)}'. For a product, write {mended}")
        if kind == "other":
            hints = {"=": " Give the right-hand side only, and compare with ==.", "∇": " Write laplace(u)."}
            hints |= dict.fromkeys("[]{}", " Use round brackets.")
            raise InputError(f"the character {text!r} is not allowed in '{shown}'.{hints.get(text, '')}")
        if text == "," and after_operand:
            raise InputError(f"a comma is out of place in '{shown}'. Decimals take a point, as in 0.5")
        found = f"'{shorten(text)}'" if text else "the end"
        raise InputError(f"expected {expected} but found {found} in '{shown}'")

    def expect(self, text: str, after_operand: bool = False) -> None:
        if self.peek().lower() != text:
            self.refuse(f"'{text}'", after_operand)
        self.at += 1

    def bracketed(self, depth: int) -> None:
        self.expect("(")
        self.expression(0, depth + 1)
        self.expect(")", after_operand=True)

    def operand(self, depth: int) -> None:
        kind, text, end = self.tokens[self.at]
        if text == "(":
            return self.bracketed(depth)
        if kind not in ("number", "name") and text not in ("-", "+"):
            self.refuse("a number, a name or '('")
        self.at += 1
        if text in ("-", "+"):
            self.expression(self.grammar.negation + 1, depth + 1)
            if text == "-":
                self.steps.append(PostfixStep("operator", "neg", 1))
        elif text == "not" or (text.lower() == "not" and not self.grammar.mathematical):
            self.expression(self.grammar.logical_not + 1, depth + 1)
            self.steps.append(PostfixStep("operator", "not", 1))
        elif text.lower() == "if" and not self.grammar.mathematical:
            self.bracketed(depth)
            for word in ("then", "else"):
                self.expect(word)
                self.bracketed(depth)
            self.steps.append(PostfixStep("operator", "where", 3))
        elif kind == "name" and self.peek() == "(":
            self.steps.append(PostfixStep("call", text, self.arguments(depth), end))
        else:
            self.steps.append(PostfixStep(kind, text, 0, end))

    def arguments(self, depth: int) -> int:
        self.at += 1
        count = 0
        while self.peek() != ")" or count:
            self.expression(0, depth + 1)
            count += 1
            if self.peek() != ",":
                break
            self.at += 1
        self.expect(")", after_operand=True)
        return count

    def expression(self, floor: int, depth: int) -> None:
        """Read an operand, and all operators that follow with a rank of at least `floor`."""
        if depth > limits.NESTING:
            raise InputError(f"the formula is nested more than {limits.NESTING} deep")
        self.operand(depth)
        # The right side of the comparison just read: in a < b < c, b is needed a second time.
        compared: list[PostfixStep] = []
        while (rank := self.grammar.binary.get(sign := self.peek(), -1)) >= floor:
            self.at += 1
            chained = bool(compared) and sign in _COMPARISONS
            if chained:
                self.steps.extend(compared)
            start = len(self.steps)
            from_right = sign == "^" and self.grammar.mathematical
            self.expression(rank if from_right else rank + 1, depth + 1)
            compared = self.steps[start:] if sign in _COMPARISONS and self.grammar.mathematical else []
            self.steps.append(PostfixStep("operator", sign, 2))
            if chained:
                self.steps.append(PostfixStep("operator", "&", 2))
            if len(self.steps) > limits.EXPANDED_TERMS:
                raise InputError(f"the formula has more than {limits.EXPANDED_TERMS} terms")


def parse(text: str, grammar: Grammar = MOTTLE) -> ParsedFormula:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(f"the formula is longer than {limits.EXPRESSION_CHARACTERS} characters")
    if not text.strip():
        raise InputError("the formula is empty")
    parser = _Parser(plain_formula(text), grammar)
    parser.expression(0, 0)
    if parser.tokens[parser.at].kind != "end":
        parser.refuse("an operator", after_operand=True)
    return ParsedFormula(parser.text, tuple(parser.steps))
