"""The text of one LLVM function, as it is being written."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

ENTRY_NAME = "mottle_entry"
#: The name of its one argument; see `calling`.
BLOCK = "%block"


class Untranslatable(Exception):
    """The loop uses something that only numba can compile."""


class Assembly:
    def __init__(self, fast_math: Sequence[str]) -> None:
        #: These go on every floating-point operation.
        self.flags = " ".join(fast_math)
        self._numbers = itertools.count()
        self._declarations: dict[str, str] = {}
        self._slots: list[str] = []
        self._lines: list[str] = []

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def result(self, instruction: str) -> str:
        name = f"%v{next(self._numbers)}"
        self.do(f"{name} = {instruction}")
        return name

    def slot(self, type_name: str) -> str:
        """The address of a local variable, which LLVM will move to a register."""
        name = f"%s{next(self._numbers)}"
        self._slots.append(f"{name} = alloca {type_name}")
        return name

    def table(self, type_name: str, entries: Sequence[str]) -> str:
        """The address of a constant array."""
        name, listed = f"@t{next(self._numbers)}", ", ".join(f"{type_name} {entry}" for entry in entries)
        self._declarations[name] = f"{name} = private constant [{len(entries)} x {type_name}] [{listed}]"
        return name

    def call(self, function: str, *operands: str) -> str:
        """A function of floats from LLVM or from C's library."""
        types = ", ".join("double" for _ in operands)
        self._declarations[function] = f"declare double @{function}({types}) nounwind willreturn memory(none)"
        return self.result(f"call {self.flags} double @{function}({', '.join(f'double {x}' for x in operands)})")

    def system_call(self, function: str) -> None:
        """A function of the system that takes no arguments. Its status is dropped."""
        self._declarations[function] = f"declare i32 @{function}() nounwind"
        self.result(f"call i32 @{function}()")

    def label(self) -> str:
        return f"b{next(self._numbers)}"

    def begin(self, label: str) -> None:
        """Go on at this label, which the code so far runs into."""
        self._lines += [f"br label %{label}", f"{label}:"]

    def leave(self, instruction: str) -> None:
        """End the block by a jump. Whatever follows before the next label is never reached."""
        self._lines += [instruction, f"{self.label()}:"]

    def jump(self, label: str) -> None:
        self.leave(f"br label %{label}")

    def jump_unless(self, condition: str, label: str) -> None:
        otherwise = self.label()
        self._lines += [f"br i1 {condition}, label %{otherwise}, label %{label}", f"{otherwise}:"]

    @contextmanager
    def until_label(self) -> Iterator[str]:
        """A label at the end of what is written meanwhile."""
        yield (end := self.label())
        self.begin(end)

    def text(self, result: str) -> str:
        head = f"define double @{ENTRY_NAME}(ptr noalias readonly {BLOCK}) nounwind {{"
        return "\n".join([*self._declarations.values(), head, *self._slots, *self._lines, f"ret double {result}", "}"])
