"""Every text of a picture, made from the model's names, their units and the user's own labels."""

import re
from collections.abc import Mapping
from typing import Any

import matplotlib
from matplotlib.mathtext import MathTextParser

from ..core.errors import InputError, shorten
from ..models.formulas.spelling import spelled_out
from ..models.formulas.symbols import is_symbolic, symbol_of, with_raised_powers
from ..runs.descriptions import Derived, unit_of

#: Mottle's own labels that hold a symbol. Each can be replaced under its key here, or as it reads in the picture.
_TYPESET = {
    "wavenumber": "wavenumber $k$",
    "transverse wavenumber": "transverse wavenumber $k_y$",
    "growth rate": r"growth rate, Re $\lambda$",
    "frequency": r"|Im $\lambda$|",
    "real part": r"Re $\lambda$",
    "imaginary part": r"Im $\lambda$",
    "predicted power": "predicted power $S(k)$",
    "moving frame": "$x - ct$",
    "Bloch number": r"Bloch number (share of $2\pi/L$)",
    "fastest mode": "fastest mode with $k > 0$",
}
#: Mottle's own labels that have a unit, and the quantity whose unit it is.
_QUANTITIES: dict[str, str | Derived] = {
    **dict.fromkeys(("moving frame", "wavelength", "distance from the left end"), "x"),
    **dict.fromkeys(("wavenumber", "transverse wavenumber", "decay rate of the tail"), Derived.WAVENUMBER),
    **dict.fromkeys(("growth rate", "frequency", "real part", "imaginary part"), Derived.RATE),
    "largest Lyapunov exponent": Derived.RATE,
    "speed": Derived.SPEED,
}
_ENDS_IN_BRACKETS = re.compile(r"\s[(\[].*[)\]]$")
_DOLLAR = re.compile(r"(?<!\\)\$")


def literal(text: str) -> str:
    """A stored text, which must not be read as mathematics."""
    return str(text).replace("$", r"\$")


def _as_it_reads(text: str) -> str:
    return re.sub(r"[$\\]", "", spelled_out(text)).replace("−", "-")


def _check_mathtext(name: str, text: str) -> None:
    """Matplotlib would find the fault only when the picture is written, and would not say in which label."""
    where, dollars = f"--label: the text of '{shorten(name)}', '{shorten(text)}',", len(_DOLLAR.findall(text))
    if dollars % 2:
        raise InputError(rf"{where} has a $ without its partner. Write \$ for a dollar sign")
    if not dollars or matplotlib.rcParams["text.usetex"]:
        return
    try:
        for line in text.split("\n"):
            MathTextParser("path").parse(line)
    except ValueError as error:
        cause = re.sub(r"^\w+Exception: |\s*\(at char .*", "", str(error).strip().splitlines()[-1])
        raise InputError(f"{where} is not mathematics that matplotlib can typeset: {shorten(cause)}") from None


def checked_labels(given: Any) -> dict[str, str]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(part, str) for pair in given.items() for part in pair):
        raise InputError(f"labels: expected names and their texts, as {{'u': 'biomass'}}, got {shorten(repr(given))}")
    for name, text in given.items():
        _check_mathtext(name, text)
    return dict(given)


class Labels:
    """The texts of one picture. `document` is the result's experiment, and `given` has the user's labels."""

    def __init__(self, document: Mapping[str, Any] | None = None, given: Mapping[str, str] | None = None) -> None:
        self._document = document or {}
        self._given = {_as_it_reads(key): text for key, text in (given or {}).items()}
        #: The keys that the picture has asked for, under each of their spellings.
        self._asked: dict[str, str] = {}
        #: For each label of an axis, the key that it was made from.
        self.keys_of_axes: dict[str, str] = {}

    def _chosen(self, key: str, default: str, *aliases: str) -> str:
        spellings = [_as_it_reads(spelling) for spelling in (key, *aliases)]
        self._asked |= dict.fromkeys(spellings, key)
        return next((self._given[spelling] for spelling in spellings if spelling in self._given), default)

    def is_given(self, key: str) -> bool:
        return _as_it_reads(key) in self._given

    def is_users_text(self, text: str) -> bool:
        return text in self._given.values()

    def name(self, name: Any) -> str:
        """A field, a parameter or a coordinate. `alpha` and `d1` are typeset, and a word such as `prey` is not."""
        name = str(name)
        return self._chosen(name, f"${symbol_of(name)}$" if is_symbolic(name) else literal(name))

    def text(self, words: str, *names: Any) -> str:
        """Mottle's own words, such as "stable". Each {} in them stands for one of the names, as in "maximum of {}"."""
        if names:
            return self._chosen(words.format(*names), words.format(*map(self.name, names)))
        if words in _TYPESET:
            return self._chosen(words, _TYPESET[words], _TYPESET[words])
        return self._chosen(words, literal(words))

    def value(self, name: Any, value: float, digits: int = 6) -> str:
        """As in "δ = 10"."""
        return f"{self.name(name)} = {value:.{digits}g}".replace("= -", "= −")

    def axis(self, name: Any, words: str = "{}", unit: str | None = None) -> str:
        """A name with its unit, for an axis or a colour bar. `words` such as "maximum of {}" keep that unit."""
        text = self.name(name) if words == "{}" else self.text(words, name)
        return self._with_unit(words.format(name), text, unit_of(str(name), self._document) or unit)

    def quantity(self, words: str, unit: str | Derived | None = None) -> str:
        """Mottle's own words, such as "growth rate", for an axis. `unit` is the quantity whose unit they have."""
        return self._with_unit(words, self.text(words), unit_of(unit or _QUANTITIES.get(words), self._document))

    def _with_unit(self, key: str, text: str, unit: str | None) -> str:
        has_own_unit = self.is_users_text(text) and _ENDS_IN_BRACKETS.search(text)
        if unit and text and not has_own_unit:
            text = f"{text} ({literal(with_raised_powers(unit))})"
        self.keys_of_axes[text] = key
        return text

    def _names_of_model(self) -> list[str]:
        tables = ("equations", "constraints", "outputs", "parameters")
        return [*(name for table in tables for name in self._document.get(table, ())), "x", "y", "t"]

    def unused(self) -> list[str]:
        """The user's keys that no text has used so far. The model's names pass, so that panels can share labels."""
        known = {*self._asked, *map(_as_it_reads, self._names_of_model())}
        return [key for key in self._given if key not in known]

    def require_used(self) -> None:
        if unused := self.unused():
            known = ", ".join(f"'{key}'" for key in dict.fromkeys([*self._asked.values(), *self._names_of_model()]))
            raise InputError(f"--label: nothing in this picture is called '{shorten(unused[0])}'. It has {known}")


#: For a drawing function that is called by itself: typeset names, without units.
PLAIN = Labels()
