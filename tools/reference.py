"""Write the generated parts of docs/reference/python.md and commands.md, from the docstrings and the help texts.

    python tools/reference.py

A generated part lies between two HTML comments that name it. Everything else on the pages is edited there.
"""

import inspect
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import mottle
from mottle.cli.main import main as command_line

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
#: The longest line of the manual, outside tables.
WIDTH = 120
#: The order of both pages. A name that does not exist is skipped, and one that is missing here is listed last.
PURPOSES = {
    "Models and experiments": "catalogue models new load Experiment describe",
    "Simulation": "simulate explore pattern history fronts",
    "Dynamics without space": "equilibria portrait bifurcate cycles orbit",
    "Pattern formation": "dispersion turing turing_thresholds steady balloon",
    "Invasions": "speed",
    "Studies of many runs": "sweep reproduce",
    "Results and figures": "summary plot save open_result",
    "Error classes": "MottleError InputError NumericalError MottleWarning",
}
#: The other attributes of an experiment are internal.
EXPERIMENT_MEMBERS = ("name", "fields", "parameters", "updated", "to_dict")
#: The function behind a command, where their names differ.
FUNCTION_OF = {"turing": "turing_thresholds"}
#: Their entries are a line "name : type", and an indented description.
_LISTS = ("Parameters", "Attributes", "Raises", "Warns")


def sections(docstring: str) -> dict[str, str]:
    """The parts of a NumPy-style docstring by their titles. The text before the first has the title ""."""
    lead, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.M)
    return {title: body.strip("\n") for title, body in [("", lead), *zip(rest[::2], rest[1::2], strict=True)]}


def entries(section: str) -> list[tuple[str, str]]:
    """Each line of a section that is not indented, with the indented text below it."""
    parts = (part.partition("\n") for part in re.split(r"\n+(?=\S)", section) if part)
    return [(head, textwrap.dedent(body).strip("\n")) for head, _, body in parts]


def public_objects() -> dict[str, Any]:
    """By the names of their headings. An attribute without a docstring is left to that of its class."""
    found = {name: getattr(mottle, name) for name in mottle.__all__ if not name.startswith("__")}
    members = {name: vars(mottle.Experiment).get(name) for name in EXPERIMENT_MEMBERS}
    return found | {f"Experiment.{name}": member for name, member in members.items() if member and member.__doc__}


def _by_purpose(names: list[str]) -> dict[str, list[str]]:
    """The members of a class follow it."""
    groups = {
        purpose: [name for owner in listed.split() for name in names if name.partition(".")[0] == owner]
        for purpose, listed in PURPOSES.items()
    }
    placed = {name for group in groups.values() for name in group}
    groups["Others"] = [name for name in names if name not in placed]
    return {purpose: group for purpose, group in groups.items() if group}


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def _contents(descriptions: dict[str, str]) -> str:
    rows = [
        [f"**{purpose}**" if name == names[0] else "", f"[`{name}`](#{name.lower()})", descriptions[name]]
        for purpose, names in _by_purpose(list(descriptions)).items()
        for name in names
    ]
    return _table(["Purpose", "Name", "What it does"], rows)


def _chapters(texts: dict[str, str]) -> str:
    blocks = []
    for purpose, names in _by_purpose(list(texts)).items():
        blocks.append(f"## {purpose}")
        blocks += [f"{'####' if '.' in name else '###'} {name}\n\n{texts[name]}" for name in names]
    return "\n\n".join(blocks)


def _signature(name: str, item: Any) -> str:
    """Without annotations, since the docstring says in words what each argument takes."""
    if inspect.isclass(item):
        bases = ", ".join(base.__name__ for base in item.__bases__ if base is not object)
        return f"class mottle.{name}({bases})" if bases else f"class mottle.{name}"
    called = name.replace("Experiment.", "experiment.") if "." in name else f"mottle.{name}"
    if not callable(item):
        return called
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(item).parameters.values()]
    return _wrapped(f"{called}{inspect.Signature([p for p in parameters if p.name != 'self'])}", " " * 4)


def _bullet(head: str, body: str) -> str:
    name, _, form = (part.strip() for part in head.partition(":"))
    start = ", ".join(f"`{each}`" for each in name.split(", ")) + (f" ({form})" if form else "")
    first, *rest = re.split(r"\n(?=\n|- )", body, maxsplit=1)
    return "\n".join([_wrapped(f"- {start}: {first}", "  "), *(textwrap.indent(part, "  ") for part in rest)])


def _examples(section: str) -> Iterator[str]:
    for paragraph in re.split(r"\n{2,}", section):
        prose, prompt, code = paragraph.partition(">>>")
        if prose:
            yield prose.rstrip()
        if prompt:
            yield f"```pycon\n{prompt}{code}\n```"


def _section(title: str, body: str) -> str:
    if title in _LISTS:
        body = "\n".join(_bullet(*entry) for entry in entries(body))
    elif title == "Returns":
        return "\n\n".join(f"**Returns** `{kind}`\n\n{text}".rstrip() for kind, text in entries(body))
    elif title == "Examples":
        body = "\n\n".join(_examples(body))
    return f"**{title}**\n\n{body}" if title else body


def _entry(name: str, item: Any) -> str:
    # The tests run blocks that are marked "python", and a signature cannot be run.
    parts = [_section(*section) for section in sections(inspect.getdoc(item) or "").items()]
    return "\n\n".join([f"```py\n{_signature(name, item)}\n```", *filter(None, parts)])


def _first_paragraph(text: str | None) -> str:
    return " ".join((text or "").partition("\n\n")[0].split())


def python_parts() -> dict[str, str]:
    objects = public_objects()
    return {
        "contents": _contents(
            {name: _first_paragraph(item.__doc__) for name, item in objects.items() if "." not in name}
        ),
        "names": _chapters({name: _entry(name, item) for name, item in objects.items()}),
    }


def _options(command: click.Command) -> dict[tuple[str, str], click.Option]:
    """By their flags and their meaning, as the two cells of a table."""
    found, context = {}, click.Context(command)
    for option in command.params:
        if isinstance(option, click.Option) and not option.hidden:
            value = "" if option.is_flag else f" {option.make_metavar(context)}"
            flags = ", ".join(f"`{flag}{value}`" for flag in (*option.opts, *option.secondary_opts))
            remarks = ["Required."] * option.required + ["Repeatable."] * option.multiple
            if isinstance(option.type, click.Choice) and isinstance(option.default, str):
                remarks.append(f"[default: {option.default}]")
            words = (option.help or "").split()
            found[flags, " ".join([*words, *(remark for remark in remarks if remark not in words)])] = option
    return found


def _command_entry(name: str, command: click.Command, common: list[tuple[str, str]]) -> str:
    usage = " ".join(["mottle", name, *command.collect_usage_pieces(click.Context(command))])
    # Click's mark for a paragraph that is not to be wrapped means nothing in Markdown.
    blocks = [f"```console\n{usage}\n```", inspect.cleandoc(command.help or "").replace("\b\n", "")]
    function, options = FUNCTION_OF.get(name, name), _options(command)
    arguments = inspect.signature(getattr(mottle, function)).parameters if function in mottle.__all__ else None
    rows = [
        [*cells, f"`{option.name}`" if arguments and option.name in arguments else ""]
        for cells, option in options.items()
        if cells not in common
    ]
    if rows:
        columns = 3 if any(row[-1] for row in rows) else 2
        blocks.append(_table(["Option", "Meaning", "In Python"][:columns], [row[:columns] for row in rows]))
    shared, remarks = [f"`{options[cells].opts[0]}`" for cells in common if cells in options], []
    if len(shared) == len(common):
        remarks.append("It takes the [common options](#common-options).")
    elif shared:
        remarks.append(f"Of the [common options](#common-options) it takes {', '.join(shared)}.")
    if arguments is not None:
        remarks.append(f"[`mottle.{function}`](python.md#{function}) explains the arguments and the result.")
    return "\n\n".join(filter(None, [*blocks, "\n".join(map(_wrapped, remarks))]))


def command_parts() -> dict[str, str]:
    commands = {name: command for name, command in command_line.commands.items() if not command.hidden}
    uses = Counter(cells for command in commands.values() for cells in _options(command))
    in_order = _options(max(commands.values(), key=lambda command: len(command.params)))
    common = [cells for cells in in_order if 2 * uses[cells] > len(commands)]
    return {
        "contents": _contents({name: _first_paragraph(command.help) for name, command in commands.items()}),
        "common options": _table(["Option", "Meaning"], [list(cells) for cells in common]),
        "commands": _chapters({name: _command_entry(name, command, common) for name, command in commands.items()}),
    }


PAGES: dict[str, Callable[[], dict[str, str]]] = {"python.md": python_parts, "commands.md": command_parts}


def filled(page: str, parts: dict[str, str]) -> str:
    """The page's text, with these parts between their comments."""
    for name, text in parts.items():
        start, end = f"<!-- begin {name}: written by tools/reference.py -->", f"<!-- end {name} -->"
        if page.count(start) != 1 or end not in page.partition(start)[2]:
            raise ValueError(f"the page needs the comment {start} once, and after it {end}")
        before, _, rest = page.partition(start)
        page = f"{before}{start}\n\n{text}\n\n{end}{rest.partition(end)[2]}"
    return page


def main() -> None:
    for name, parts in PAGES.items():
        path = FOLDER / name
        path.write_text(filled(path.read_text(encoding="utf-8"), parts()), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
