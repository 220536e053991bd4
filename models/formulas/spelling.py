"""Formulas and names as people paste them, with typographic characters and Greek letters."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import cache

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_PLAIN = str.maketrans(
    dict.fromkeys("−–‐‑‒", "-")
    | dict.fromkeys("×·⋅∗∙•", "*")
    | dict.fromkeys("÷⁄∕", "/")
    | {"≤": "<=", "≥": ">=", "≠": "!=", "√": " sqrt"}
)
INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff\u00ad]")


def plain_formula(text: str) -> str:
    """A pasted formula in keyboard characters: u² − a·v becomes u^2 - a*v."""

    def power(match: re.Match[str]) -> str:
        digits = unicodedata.normalize("NFKC", match[0])
        return f"^{digits} " if digits.isdigit() else f"^({digits})"

    text = re.sub(f"[{_SUPERSCRIPTS}]+", power, INVISIBLE.sub("", text))
    text = re.sub("[¼-¾⅐-⅞]", lambda match: f"({unicodedata.normalize('NFKC', match[0])})", text)
    return unicodedata.normalize("NFKC", text).translate(_PLAIN)


def plain_name(name: str) -> str:
    """One spelling for look-alikes such as µ and μ, or d₁ and d1."""
    return unicodedata.normalize("NFKC", name).strip()


@cache
def _letter_name(letter: str) -> str:
    match unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split():
        case ["GREEK", size, _, name]:
            return name.lower() if size == "SMALL" else name.capitalize()
    return letter


def spelled_out(name: str) -> str:
    """Greek letters by their names: δ1 becomes delta1."""
    return name.strip() if name.isascii() else "".join(map(_letter_name, plain_name(name)))


class Spellings:
    """Finds the declared name that a name means: itself, or the same with Greek letters spelled out."""

    def __init__(self, declared: Iterable[str], ignore_case: bool = False) -> None:
        ways = [str, *([str.lower] if ignore_case else []), plain_name, spelled_out]
        self._by_way: dict[Callable[[str], str], dict[str, str]] = {way: {} for way in ways}
        self.add(declared)

    def add(self, declared: Iterable[str]) -> None:
        for name in declared:
            for spell, names in self._by_way.items():
                names.setdefault(spell(name), name)

    def find(self, name: str) -> str | None:
        return next((names[key] for spell, names in self._by_way.items() if (key := spell(name)) in names), None)


def find(name: str, declared: Mapping[str, object], ignore_case: bool = False) -> str | None:
    """One look-up. For many in the same names, keep a `Spellings`."""
    return name if name in declared else Spellings(declared, ignore_case).find(name)
