"""Count the source's lines and its numbers, by folder: python tools/source_size.py [CHECKOUT]

A named number is a constant of a module or class. A bare one stands in a function; small whole numbers and a half are
left out there, since they are nearly always indices or parts of a formula. Tokens to a line show the code's density.
"""

import ast
import io
import sys
import tokenize
import tomllib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

_PLAIN = (0, 0.5, 1, 2, 3, 4)
_COLUMNS = ("lines", "code lines", "tokens", "named numbers", "bare numbers")
_CODE = (tokenize.NAME, tokenize.NUMBER, tokenize.OP)


def _is_number(node: ast.AST) -> bool:
    if isinstance(node, ast.BinOp):
        return _is_number(node.left) and _is_number(node.right)
    if isinstance(node, ast.UnaryOp):
        return _is_number(node.operand)
    return isinstance(node, ast.Constant) and type(node.value) in (int, float)


def _named(body: list[ast.stmt]) -> Iterator[ast.expr]:
    for node in body:
        if isinstance(node, ast.ClassDef):
            yield from _named(node.body)
        elif isinstance(node, ast.Assign):
            is_unpacked = isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple)
            yield from filter(_is_number, getattr(node.value, "elts", []) if is_unpacked else [node.value])


def counts(text: str) -> Counter[str]:
    tree = ast.parse(text)
    tokens = [token for token in tokenize.generate_tokens(io.StringIO(text).readline) if token.type in _CODE]
    in_functions = {inner for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) for inner in ast.walk(node)}
    bare = [node for node in in_functions if isinstance(node, ast.Constant) and _is_number(node)]
    values = (
        text.count("\n"),
        len({token.start[0] for token in tokens}),
        len(tokens),
        len(list(_named(tree.body))),
        sum(node.value not in _PLAIN for node in bare),
    )
    return Counter(dict(zip(_COLUMNS, values, strict=True)))


def main(checkout: str | Path = Path(__file__).parents[1]) -> None:
    settings = tomllib.loads(Path(checkout, "pyproject.toml").read_text(encoding="utf-8"))
    rows: dict[str, Counter[str]] = {}
    for folder in settings["tool"]["setuptools"]["package-dir"].values():
        texts = (path.read_text(encoding="utf-8") for path in Path(checkout, folder).rglob("*.py"))
        rows[folder] = sum(map(counts, texts), Counter())
    rows["all"] = sum(rows.values(), Counter())
    print(f"{'':10}", *(f"{column:>14}" for column in _COLUMNS))
    for name, row in rows.items():
        print(f"{name:10}", *(f"{row[column]:14}" for column in _COLUMNS))


if __name__ == "__main__":
    main(*sys.argv[1:2])
