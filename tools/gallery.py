"""Write the gallery and the catalogue's page, from the catalogue's files.

python tools/gallery.py                    the two pages
python tools/gallery.py --pictures         also each model's picture, from its default run, and the README's overview
python tools/gallery.py --pictures NAME    only this model's picture, and the overview
"""

import re
import sys
import textwrap
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import mottle
from matplotlib.figure import Figure
from mottle.models.published import topic_of
from mottle.runs.experiments.markup import in_markdown
from mottle.runs.experiments.statement import Statement
from PIL import Image

DOCS = Path(__file__).resolve().parents[1] / "docs"
#: They are in the package, because the explorer shows them too.
PICTURES = DOCS.parent / "api" / "explorer" / "page" / "gallery"
#: The pictures side by side in the gallery.
COLUMNS = 3
#: The size of each, in inches.
PICTURE_SIZE = (3.4, 2.6)
#: Enough for a sharp picture at a third of a page's width.
DOTS_PER_INCH = 130
#: A palette keeps the repository small. A colour map has no more colours than this.
PALETTE_SIZE = 256
#: The README's overview, row by row.
OVERVIEW = (
    ("gray-scott", "rietkerk", "barkley", "swift-hohenberg"),
    ("nonlocal-cooperation", "klausmeier", "chemotaxis-chaos", "rosenzweig-macarthur"),
)
#: The longest line of the manual, outside tables.
WIDTH = 120

_GALLERY = """\
# Gallery

These {count} published models come with Mottle. Each picture shows the first field in the model's default run. On a
line, space runs across and time upwards. In the plane, the picture is the last frame. A model without a domain is drawn
against time.

A model's name leads to its equations and its source. The name also works in every command:

```sh
mottle simulate brusselator --plot brusselator.png
mottle new brusselator   # writes brusselator.toml, a commented copy for you to edit
```
"""
_CATALOGUE = """\
# The catalogue

This page states each model of the [gallery](../gallery.md) as Mottle reads it. `mottle models` lists the models, and
`mottle models NAME` prints one's file. Its comments explain each parameter, name the text against which the equations
were checked, and say which values are not those of the source. A parameter's range is a guide to sensible values.

The tests compare each model with a known value, and require its default run to end without a warning.
"""
_NOTICE = "<!-- tools/gallery.py writes this page. -->\n\n"


def _topics() -> Iterator[tuple[str, list[str]]]:
    for topic, items in groupby(mottle.catalogue().items(), lambda item: topic_of(item[1])):
        yield topic, [name for name, _ in items]


def _row(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _table_of(names: list[str]) -> str:
    blank = [""] * (COLUMNS - len(names))
    return "\n".join(
        [
            _row([f"[{name}](reference/catalogue.md#{name})" for name in names] + blank),
            _row(["---"] * COLUMNS),
            _row([f"![The default run of {name}](../api/explorer/page/gallery/{name}.png)" for name in names] + blank),
            _row([mottle.load(name).to_dict()["description"] for name in names] + blank),
        ]
    )


def gallery_page() -> str:
    parts = [_NOTICE + _GALLERY.format(count=len(mottle.catalogue())).rstrip()]
    for topic, names in _topics():
        parts += [f"## {topic}", *(_table_of(names[i : i + COLUMNS]) for i in range(0, len(names), COLUMNS))]
    return "\n\n".join(parts) + "\n"


def suggested_commands(path: Path) -> list[str]:
    return re.findall(r"(?m)^# Try: (mottle .*)", path.read_text(encoding="utf-8"))


def _entry(name: str) -> str:
    experiment = mottle.load(name)
    statement = Statement(experiment.tables, experiment.model, experiment.habitat)
    stated = in_markdown(statement, statement.whole())
    source = re.sub(r"(?m)^Source: .*", lambda line: textwrap.fill(line[0], WIDTH, break_on_hyphens=False), stated)
    commands = "\n".join([f"mottle simulate {name}", *suggested_commands(mottle.catalogue()[name])])
    return f"### {name}\n\n{source}\n\n```console\n{commands}\n```"


def catalogue_page() -> str:
    parts = [_NOTICE + _CATALOGUE.rstrip()]
    for topic, names in _topics():
        parts += [f"## {topic}", *map(_entry, names)]
    return "\n\n".join(parts) + "\n"


def pages() -> dict[Path, str]:
    return {DOCS / "gallery.md": gallery_page(), DOCS / "reference" / "catalogue.md": catalogue_page()}


def _store(picture: Image.Image, path: Path) -> None:
    picture.convert("RGB").quantize(PALETTE_SIZE, dither=Image.Dither.NONE).save(path, optimize=True)


def draw(name: str) -> None:
    experiment, path = mottle.load(name), PICTURES / f"{name}.png"
    figure = Figure(PICTURE_SIZE, layout="constrained")
    axes, field = figure.subplots(), experiment.fields[0] if experiment.domain else None
    mottle.plot(mottle.simulate(experiment), ax=axes, variable=field)
    if axes.get_legend():
        # A picture of this size has no room for it inside.
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(experiment.fields), frameon=False)
    figure.savefig(path, dpi=DOTS_PER_INCH)
    with Image.open(path) as picture:
        _store(picture, path)


def draw_overview() -> None:
    width, height = (round(inches * DOTS_PER_INCH) for inches in PICTURE_SIZE)
    overview = Image.new("RGB", (width * len(OVERVIEW[0]), height * len(OVERVIEW)))
    for row, names in enumerate(OVERVIEW):
        for column, name in enumerate(names):
            with Image.open(PICTURES / f"{name}.png") as picture:
                overview.paste(picture, (column * width, row * height))
    _store(overview, DOCS / "images" / "gallery.png")


def main(option: str = "", *names: str) -> None:
    if option not in ("", "--pictures"):
        sys.exit(__doc__)
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
    if option:
        PICTURES.mkdir(exist_ok=True)
        for name in names or mottle.catalogue():
            draw(name)
        draw_overview()


if __name__ == "__main__":
    main(*sys.argv[1:])
