"""TOML as people type it."""

import json
import re
import tomllib
from typing import Any

from ...core.errors import InputError, shorten
from ...models.formulas.spelling import plain_formula

#: Each repair parses the whole file again, so their number is bounded.
_MAX_REPAIRS = 200
#: The patterns of a repair are slow on lines with more characters than this.
_LONGEST_REPAIRED = 30_000
_STRINGS = r"""("(?:[^"\\]|\\.)*"|'[^']*')"""


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _quote_value(match: re.Match[str]) -> str:
    value = match[2].strip()
    try:
        tomllib.loads(f"a = {value}")
    except ValueError:
        return match[1] + _quoted(value) + " "
    return match[0]


def _repaired(line: str) -> str:
    """The line with typographic quotes straightened, and Greek keys and values such as 1/3 put in quotes."""
    line = line.translate(str.maketrans("“”„‘’", '"""\'\''))
    # The even parts lie outside the strings.
    parts = re.split(_STRINGS, line)
    for i in range(0, len(parts), 2):
        code, comment, rest = parts[i].partition("#")
        code = re.sub(r"(\w*[^\x00-\x7f\W]\w*)(\s*=)", lambda m: _quoted(m[1]) + m[2], code)
        # Within brackets a comma parts values; elsewhere it belongs to the value.
        if re.search(r"=\s*[\[{]", line):
            code = re.sub(r"([=,]\s*|(?<!^)\[\s*)([^\s\[\]{},=][^\[\]{},=]*)(?=[,\]}])", _quote_value, code)
        elif len(parts) == 1 or comment:
            code = re.sub(r"(=\s*)(\S.*)", _quote_value, code, count=1)
        parts[i] = code + comment + rest
        if comment:
            break
    return "".join(parts)


def parse_toml(text: str) -> dict[str, Any]:
    return _parsed(text)[0]


def strict_toml(text: str) -> str:
    """The same text with its repairs, so that any reader of TOML takes it."""
    return _parsed(text)[1]


def _parsed(text: str) -> tuple[dict[str, Any], str]:
    lines = text.split("\n")
    original = list(lines)
    first_causes: dict[int, str] = {}
    for _ in range(_MAX_REPAIRS):
        try:
            return tomllib.loads(repaired := "\n".join(lines)), repaired
        except RecursionError:
            raise InputError("the file's brackets are nested too deeply") from None
        except ValueError as error:
            place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", str(error))
            at = int(place[1]) - 1 if place and place[1] else len(lines) - 1
            cause = first_causes.setdefault(at, str(error).replace(place[0], "") if place else str(error))
            if (
                lines[at] != original[at]
                or len(lines[at]) > _LONGEST_REPAIRED
                or (mended := _repaired(lines[at])) == lines[at]
            ):
                cause = "the key is given twice" if "overwrite" in cause else cause
                raise InputError(
                    f"line {at + 1}: not valid TOML ({shorten(cause)}): {shorten(original[at].strip())}"
                ) from None
            lines[at] = mended
    raise InputError(f"more than {_MAX_REPAIRS} lines are not valid TOML; put formulas in quotes")


def parse_value(text: str) -> Any:
    """The value in --set key=value: TOML if it is that, else the text itself."""
    try:
        return parse_toml(f"value = {plain_formula(text) if text.lstrip().startswith('[') else text}")["value"]
    except (InputError, KeyError):
        return text.strip()
