"""Read an XPPAUT .ode file into the tables of an experiment file."""

import math
import re
from collections.abc import Iterator
from typing import Any

from ...core import limits
from ...core.errors import InputError, located, shorten
from ...models.formulas.parser import XPPAUT, ParsedFormula, parse
from ...models.formulas.spelling import Spellings, plain_formula
from ...models.scope import check_name, constant
from .xpp_formulas import SUM, Piece, Translator

_NAME = r"[^\W\d]\w*"
_FORMS = [
    ("flow", rf"({_NAME})\s*['′’]\s*=(.*)"),
    ("flow", rf"[dD]({_NAME})\s*/\s*[dD][tT]\s*=(.*)"),
    ("map", rf"({_NAME})\s*\(\s*[tT]\s*\+\s*1\s*\)\s*=(.*)"),
    ("initial", rf"({_NAME})\s*\(\s*0\s*\)\s*=(.*)"),
    ("definitions", rf"!?\s*({_NAME})\s*=(.*)"),
]
_FUNCTION = re.compile(rf"({_NAME})\s*\(\s*({_NAME}(?:\s*,\s*{_NAME})*)\s*\)\s*=(.*)")
# XPPAUT tells its commands apart by their first letters.
_COMMANDS = {"p": "parameters", "n": "parameters", "i": "initial", "a": "outputs", "w": "wiener", "d": "done"}
_REFUSED = {"g": "global (events)", "t": "a table", "m": "markov", "v": "volterra"}
_REFUSED |= {"sp": "special", "so": "solve", "e": "export", "op": "an options file"}
_IGNORED = ("b", "se", "on", "c")
#: XPPAUT stores every step of a long run. More frames than this would show nothing more.
_MAX_FRAMES = 20_001
#: XPPAUT's default for the option `total`.
_DEFAULT_TOTAL = 20
#: Its default for `dt`.
_DEFAULT_STEP = 0.05
#: The methods with which XPPAUT 6.11 draws no noise, by their first letters: gear, cvode, 5dp, 83dp, 2rb and ymp.
_WITHOUT_NOISE = tuple("gc582y")
_PLAIN_NUMBER = re.compile(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*")
#: Options that change what XPPAUT writes, and what Mottle does instead.
_CHANGING_OUTPUT = {
    "trans": "the frames begin at t = 0, and no transient is left out",
    "range": "there is one run; use mottle sweep for several",
    "poimap": "the frames are the whole trajectory, not a Poincaré section",
    "stoch": "there is one run, and no statistics over several",
    "fold": "no field is taken modulo a period",
    "tor_per": "no field is taken modulo a period",
}


def _logical_lines(text: str) -> Iterator[tuple[int, str]]:
    pending, first = "", 1
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.strip()
        if line.lower().startswith("#include"):
            raise InputError(f"line {number}: #include is not supported; paste the file in")
        line = "" if line.startswith(('"', "“")) else line.split("#")[0].rstrip(" \t;")
        first = first if pending else number
        if line.endswith("\\"):
            pending += line[:-1]
        else:
            if whole := (pending + line).strip():
                yield first, whole
            pending = ""
    if pending.strip():
        yield first, pending.strip()


def _assignments(text: str) -> list[tuple[str, str]]:
    """Pairs from 'a=1, b = 2; c', where a bare name means 0."""
    pairs = []
    for item in filter(None, re.split(r"[,;\s]+", re.sub(r"\s*([=/*^])\s*", r"\1", plain_formula(text)))):
        name, equals, value = item.partition("=")
        if not re.fullmatch(_NAME, name):
            hint = " Decimals take a point, as in 0.5" if name[:1].isdigit() else ""
            raise InputError(f"expected name=value, got '{shorten(item)}'.{hint}")
        pairs.append((name, value.strip("\"'") if equals else "0"))
    return pairs


class _Reader:
    def __init__(self) -> None:
        #: For each table, name: (line, text)
        self.tables: dict[str, dict[str, tuple[int, str]]] = {
            table: {} for table in ("equations", "parameters", "definitions", "initial", "outputs")
        }
        self.functions: dict[str, tuple[list[str], ParsedFormula]] = {}
        self.options: dict[str, tuple[int, str]] = {}
        self.declared: dict[str, int] = {}
        self.spellings, self.function_spellings = Spellings((), ignore_case=True), Spellings((), ignore_case=True)
        self.is_map = False
        #: The formulas of x(0)=..., which XPPAUT takes as the past; and the names of the Wiener parameters.
        self.pasts: dict[str, str] = {}
        self.wieners: list[str] = []
        self.notes: list[str] = []

    def add(self, table: str, name: str, number: int, text: str) -> None:
        check_name(name)
        if table != "outputs":
            name = self.spellings.find(name) or name
            self.spellings.add([name])
        if table in ("equations", "parameters", "definitions"):
            if name in self.declared:
                raise InputError(f"'{name}' is already declared on line {self.declared[name]}")
            self.declared[name] = number
        self.tables[table][name] = (number, text)

    def read(self, number: int, line: str) -> bool:
        """Take one line; False at the end of the model."""
        if line.startswith("@"):
            pairs = re.findall(r"(\w+)\s*=\s*([^,;\s]+)", plain_formula(line))
            self.options |= {key.lower(): (number, value.strip("\"'")) for key, value in pairs}
            return True
        if re.search(r"\bint\s*[\[{]", line, re.I):
            raise InputError("integral equations are not supported")
        if "[" in line or line.startswith("%"):
            raise InputError("arrays such as x[1..9] are not supported; write the equations out")
        for kind, form in _FORMS:
            if match := re.fullmatch(form, line):
                self.is_map |= kind == "map"
                self.add("equations" if kind in ("flow", "map") else kind, match[1], number, match[2])
                if kind == "initial":
                    self.pasts[self.spellings.find(match[1]) or match[1]] = match[2]
                return True
        if match := _FUNCTION.fullmatch(line):
            if self.function_spellings.find(match[1]):
                raise InputError(f"the function '{match[1]}' is already declared")
            self.function_spellings.add([match[1]])
            self.functions[match[1]] = (re.split(r"\s*,\s*", match[2]), parse(match[3], XPPAUT))
            return True
        return self._command(number, line)

    def _command(self, number: int, line: str) -> bool:
        word, rest = (*line.split(None, 1), "")[:2]
        word = word.lower()
        if word.startswith("0") and "=" in line:
            raise InputError("algebraic equations (0=...) are not supported")
        table = _COMMANDS.get(word[0]) if word.isalpha() else None
        if table == "done" and "=" not in rest:
            return False
        if table == "outputs" and "=" in rest:
            name, formula = rest.split("=", 1)
            self.add(table, re.sub(r"\W", "_", name.strip()), number, formula)
        elif table == "wiener" and rest:
            for name, _ in _assignments(rest):
                self.add("definitions", name, number, "0")
                self.wieners.append(self.spellings.find(name) or name)
        elif table in ("parameters", "initial") and rest:
            for name, value in _assignments(rest):
                self.add(table, name, number, value)
        elif word.isalpha() and (refused := _REFUSED.get(word[0]) or _REFUSED.get(word[:2])):
            raise InputError(f"{refused} is not supported: '{shorten(line, 50)}'")
        elif not (word.isalpha() and word.startswith(_IGNORED)):
            raise InputError(f"cannot read '{shorten(line, 60)}'. Expected x'=..., name=..., par, init, aux, @ or done")
        return True

    def option(self, key: str, default: float) -> float:
        number, text = self.options.get(key, (0, default))
        with located(f"line {number}: {key}"):
            return constant(text)


def _ignored_options(options: dict[str, tuple[int, str]]) -> list[str]:
    notes = []
    for key, (number, value) in options.items():
        # Options such as rangeover only configure `range`, and 0 switches any of them off.
        name = "trans" if key.startswith("trans") else key
        if name in _CHANGING_OUTPUT and not re.fullmatch(r"[0.]+|no(ne)?|off", value.lower()):
            notes.append(f"line {number}: the option {key}={value} is ignored: {_CHANGING_OUTPUT[name]}")
    return notes


def _reached(formulas: list[str], definitions: dict[str, str]) -> list[str]:
    """The formulas, and the definitions that they use at any remove."""
    found = list(formulas)
    for formula in found:
        found += [text for name in re.findall(_NAME, formula) if (text := definitions.get(name)) and text not in found]
    return found


def _without_random_outputs(document: dict[str, Any], reader: _Reader) -> list[str]:
    """Remove the outputs that a frame cannot give; the warnings."""
    warnings = []
    for name, formula in list(document["outputs"].items()):
        if any(re.search(r"\b(delay|common_noise)\(", text) for text in _reached([formula], document["definitions"])):
            del document["outputs"][name]
            number, _ = reader.tables["outputs"][name]
            warnings.append(f"line {number}: aux {name} is left out, since an output cannot hold a delay or noise")
    return warnings


def _add_pasts(document: dict[str, Any], reader: _Reader, translator: Translator) -> None:
    """In XPPAUT `init` gives the value at 0 alone, and a past that x(0)= does not give is 0."""
    formulas = _reached(list(document["equations"].values()), document["definitions"])
    delayed = {name for text in formulas for name in re.findall(rf"\bdelay\(({_NAME}),", text)}
    for name, (number, source) in reader.tables["initial"].items():
        start = document["initial"][name]
        if name not in delayed or reader.pasts.get(name) == source:
            continue
        with located(f"line {number}"):
            past = translator.text(reader.pasts.get(name, "0"))
        if past != start:
            document["initial"][name] = f"where(t < 0, {past}, {start})"
        if past != start and name not in reader.pasts:
            reader.notes.append(
                f"line {number}: as in XPPAUT, init gives '{name}' at t = 0 only, and its past is 0. For a "
                f"constant past, write {name}(0)={source.strip()}"
            )
    if delayed and "delay" not in reader.options:
        reader.notes.append("the delays count in full. XPPAUT would ignore them, since the option delay is not set")


def _translated(reader: _Reader) -> tuple[dict[str, Any], list[str]]:
    """The tables of formulas and values, and warnings where Mottle reads them differently from XPPAUT."""
    translator, warnings = Translator(reader.declared, reader.tables["equations"], reader.functions), []
    if start := reader.option("t0", 0):
        translator.time = Piece(f"t + {start!r}", SUM)
        warnings.append(f"the results count time from t0 = {start:g}, as 0")
    document: dict[str, Any] = {table: {} for table in reader.tables}
    for table, entries in reader.tables.items():
        for name, (number, source) in entries.items():
            with located(f"line {number}"):
                if table == "initial" and name not in reader.tables["equations"]:
                    raise InputError(f"'{name}' gets a starting value but has no equation")
                document[table][name] = constant(source) if table == "parameters" else translator.text(source)
            if table in ("parameters", "initial") and not _PLAIN_NUMBER.fullmatch(plain_formula(source)):
                entry = f"{name}={source.strip()}"
                warnings.append(f"line {number}: {entry} is evaluated; XPPAUT reads only its leading number")
    document["initial"] = dict.fromkeys(document["equations"], 0.0) | document["initial"]
    document["definitions"] |= dict.fromkeys(reader.wieners, "common_noise()")
    _add_pasts(document, reader, translator)
    return document, warnings + _without_random_outputs(document, reader)


def _settings(reader: _Reader) -> dict[str, Any]:
    """The keys that the options give."""
    method = next((value for key, (_, value) in reader.options.items() if key.startswith("meth")), "")
    is_map = reader.is_map or method.lower().startswith("d")
    until = reader.option("total", _DEFAULT_TOTAL)
    steps_to_frame = reader.option("nout", reader.option("njmp", 1))
    if steps_to_frame < 1:
        number, _ = reader.options.get("nout") or reader.options["njmp"]
        raise InputError(f"line {number}: nout and njmp must be at least 1")
    spacing = reader.option("dt", _DEFAULT_STEP) * steps_to_frame
    if spacing <= 0:
        number, _ = reader.options.get("dt", (0, ""))
        raise InputError(f"line {number}: dt must be positive; running backwards is not supported")
    simulate: dict[str, Any] = {"until": until}
    if reader.wieners and not is_map:
        # XPPAUT holds a Wiener parameter fixed within a step, so only Euler's method follows Itô's rule.
        is_euler = method.lower().startswith("e")
        simulate["calculus"] = "ito" if is_euler else "stratonovich"
        if method.lower().startswith(_WITHOUT_NOISE):
            reader.notes.append(
                f"XPPAUT draws no noise with meth={method}, and keeps each Wiener parameter at 0. Here the noise is "
                "drawn, and follows Stratonovich's rule; for Itô's, write @ meth=euler"
            )
        elif not is_euler:
            reader.notes.append("noise follows Stratonovich's rule, as in XPPAUT without @ meth=euler")
    if not is_map:
        simulate["frames"] = max(round(min(until / spacing + 1, _MAX_FRAMES)), 2)
    elif steps_to_frame >= 2:
        # XPPAUT goes on to the first output at or beyond `total`.
        outputs = math.ceil(until / int(steps_to_frame))
        simulate = {"until": outputs * int(steps_to_frame), "frames": min(outputs + 1, limits.FRAMES)}
    return {"kind": "map" if is_map else "flow", "ignore_case": True, "simulate": simulate}


def read_xpp(text: str) -> tuple[dict[str, Any], list[str], list[str]]:
    """The experiment's tables, warnings where Mottle reads the file differently from XPPAUT, and notes."""
    reader = _Reader()
    for number, line in _logical_lines(text):
        with located(f"line {number}"):
            if not reader.read(number, line):
                break
    if not reader.tables["equations"]:
        raise InputError("found no equation such as x'=... or x(t+1)=...")
    document, warnings = _translated(reader)
    document |= _settings(reader)
    return document, warnings, reader.notes + _ignored_options(reader.options)
