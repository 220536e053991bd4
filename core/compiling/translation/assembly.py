"""The text of an LLVM module and of its functions, as it is being written."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .bounds import CHECK_BOUNDS, REPORT_NAME

ENTRY_NAME = "mottle_entry"


class Untranslatable(Exception):
    """The loop uses something that only numba can compile."""


class LlvmModule:
    """What a loop and its subroutines share."""

    def __init__(self, loop_name: str, fast_math: Sequence[str]) -> None:
        self.loop_name, self.flags = loop_name, " ".join(fast_math)
        #: The text of each function and constant, by its name.
        self.definitions: dict[str, str] = {}
        self.serial_numbers = itertools.count()


class Assembly:
    """One function of a module."""

    def __init__(self, module: LlvmModule) -> None:
        #: These go on every floating-point operation.
        self.flags = module.flags
        #: The file and line that are being translated.
        self.place = ""
        self._loop_name, self._numbers, self._definitions = module.loop_name, module.serial_numbers, module.definitions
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
        self._definitions[name] = f"{name} = private constant [{len(entries)} x {type_name}] [{listed}]"
        return name

    def call(self, function: str, *operands: str) -> str:
        """A function of floats from LLVM or from C's library."""
        types = ", ".join("double" for _ in operands)
        self._definitions[function] = f"declare double @{function}({types}) nounwind willreturn memory(none)"
        return self.result(f"call {self.flags} double @{function}({', '.join(f'double {x}' for x in operands)})")

    def system_call(self, function: str) -> None:
        """A function of the system that takes no arguments. Its status is dropped."""
        self._definitions[function] = f"declare i32 @{function}() nounwind"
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

    def check_index(self, index: str, length: str) -> None:
        """It writes nothing unless bounds are checked."""
        if not CHECK_BOUNDS:
            return
        self._definitions[REPORT_NAME] = f"declare void @{REPORT_NAME}(ptr, i64, i64) cold noreturn nounwind"
        place = self.table("i8", list(map(str, f"the loop {self._loop_name}, at {self.place}\0".encode())))
        with self.until_label() as within_bounds:
            # As an unsigned number, a negative index is too large.
            self.jump_unless(self.result(f"icmp uge i64 {index}, {length}"), within_bounds)
            self.do(f"call void @{REPORT_NAME}(ptr {place}, i64 {index}, i64 {length})")

    def define(self, name: str, parameters: str, result_type: str, result: str) -> None:
        """Add the finished function to the module."""
        head = f"define {'' if name == ENTRY_NAME else 'internal'} {result_type} @{name}({parameters}) nounwind {{"
        self._definitions[name] = "\n".join([head, *self._slots, *self._lines, f"ret {result_type} {result}", "}"])
