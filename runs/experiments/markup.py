"""A statement of an experiment in LaTeX, for a paper, and in Markdown, for a notebook."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import groupby

from ...models.formulas.spelling import plain_name, spelled_out
from ...models.formulas.symbols import GREEK, with_raised_powers
from .statement import Block, Equation, Statement, exact, listed

#: A sum is broken where its line would pass this many symbols, which is about the width of a page's text.
_SYMBOLS_TO_A_LINE = 64
#: The commands that take no room of their own.
_INVISIBLE = re.compile(r"\\(?:left|right|mathrm|operatorname|frac|text|,|!)|[{}^_&]")
_LATEX_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"${sign}$" for sign in "<>|"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
}
_RAISED = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")


def _latex_character(character: str) -> str:
    name = spelled_out(character)
    return rf"$\{name}$" if name in GREEK else _LATEX_ESCAPES.get(character, character)


def latex_text(text: str) -> str:
    """A user's words, as pdfLaTeX can print them."""
    escaped = "".join(map(_latex_character, text))
    return _RAISED.sub(lambda power: f"${{}}^{{{plain_name(power[0]).replace('−', '-')}}}$", escaped)


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|$#&~]", lambda sign: f"&#{ord(sign[0])};", " ".join(text.split()))


def _width(latex: str) -> int:
    """Roughly, in letters. A sign takes the room of three, with the space around it."""
    symbols = re.sub(r"\\[A-Za-z]+", "x", _INVISIBLE.sub(" ", latex)).replace(" ", "")
    return len(re.sub("[-+=]", "xxx", symbols))


def _rows(equation: Equation) -> Iterator[str]:
    room = _SYMBOLS_TO_A_LINE - _width(equation.left)
    first, *terms = (
        part
        for term in equation.right.terms or [equation.right]
        for part in (term.parts if term.parts and _width(term.text) > room else [term.text])
    )
    row = f"{equation.left} &{equation.relation} {first}"
    for term in terms:
        if _width(f"{row} {term}") > _SYMBOLS_TO_A_LINE:
            yield row
            row = r"&\quad {}"
        row += f" {term}"
    yield row + (rf" && \text{{for }} {equation.place}" if equation.place else "")


def aligned_rows(equations: list[Equation]) -> str:
    return " \\\\\n".join(row for equation in equations for row in _rows(equation))


def _about_units(statement: Statement, escape: Callable[[str], str]) -> Iterator[Block]:
    """Those of the parameters stand in their table."""
    tables = statement.tables
    units = [(name, unit) for name, unit in tables.units.items() if name not in tables.parameters]
    if phrases := [
        f"{escape(with_raised_powers(unit))} for ${statement.notation.symbol(name)}$" for name, unit in units
    ]:
        yield f"The units are {listed(phrases)}."


def _parameter_table(
    statement: Statement, escape: Callable[[str], str], varied: Collection[str], with_ranges: bool
) -> list[list[str]]:
    """With its heading, and without any column that is empty."""
    tables = statement.tables
    rows = [["Parameter", "Value", "Unit", "Range"]]
    for name, value in tables.parameters.items():
        ends = tables.ranges.get(name, ()) if with_ranges else ()
        rows.append(
            [
                f"${statement.notation.symbol(name)}$",
                "varied" if name in varied else f"${exact(value).text}$",
                escape(with_raised_powers(tables.units.get(name, ""))),
                " to ".join(f"${exact(end).text}$" for end in ends),
            ]
        )
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return [list(row) for row in zip(*columns, strict=True)]


def _joined(blocks: Iterable[Block], displayed: Callable[[list[Equation]], str]) -> list[str]:
    """Sentences that follow each other make one paragraph."""
    parts = []
    for is_text, group in groupby(blocks, lambda block: isinstance(block, str)):
        pieces = [block if isinstance(block, str) else displayed(block) for block in group]
        parts += [" ".join(pieces)] if is_text else pieces
    return parts


def in_latex(statement: Statement, blocks: Iterable[Block], varied: Collection[str] = ()) -> str:
    """A part of a document that loads amsmath. The parameters in `varied` get no value."""
    blocks = [*blocks, *_about_units(statement, latex_text)]
    text = "\n".join(
        _joined(blocks, lambda equations: f"\\begin{{align*}}\n{aligned_rows(equations)}\n\\end{{align*}}")
    )
    if not (rows := _parameter_table(statement, latex_text, varied, with_ranges=False)):
        return text
    heading, *lines = (" & ".join(row) + r" \\" for row in rows)
    table = [rf"\begin{{tabular}}{{{'l' * len(rows[0])}}}", r"\hline", heading, r"\hline", *lines, r"\hline"]
    return "\n".join([text, "", r"\begin{center}", *table, r"\end{tabular}", r"\end{center}"])


def as_document(*parts: str) -> str:
    preamble = "\\documentclass{article}\n\\usepackage{amsmath}\n\\allowdisplaybreaks\n\\begin{document}"
    return "\n\n".join([preamble, *parts, "\\end{document}\n"])


def _displayed_formula(equations: list[Equation]) -> str:
    """In the form that notebooks and GitHub typeset."""
    return f"$$\n\\begin{{aligned}}\n{aligned_rows(equations)}\n\\end{{aligned}}\n$$"


def in_markdown(statement: Statement, blocks: Iterable[Block], varied: Collection[str] = ()) -> str:
    tables = statement.tables
    parts = [f"**{_markdown_text(tables.description)}**"] if tables.description else []
    parts += _joined([*blocks, *_about_units(statement, _markdown_text)], _displayed_formula)
    if rows := _parameter_table(statement, _markdown_text, varied, with_ranges=True):
        rows.insert(1, ["---"] * len(rows[0]))
        parts.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
    if tables.citation:
        parts.append(f"Source: {_markdown_text(tables.citation)}")
    return "\n\n".join(parts)
