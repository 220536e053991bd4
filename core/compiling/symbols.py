"""The functions that an object file calls but does not hold, and their addresses in this process.

They are read from the finished file, because LLVM's code generator adds calls of its own: memcpy for a copy, sincos
for a sine beside a cosine, __chkstk for a large stack frame. The file is 64-bit ELF, which LLVM also makes for
Windows, or Mach-O on macOS.
"""

import ctypes
import struct
import sys
from collections.abc import Iterator
from functools import cache

#: The C library that Python itself uses on Windows, and the system's, for SwitchToThread and __chkstk.
_WINDOWS_LIBRARIES = ("ucrtbase", "kernel32", "ntdll")

_ELF_MAGIC = b"\x7fELF\x02\x01"
#: Of the file's header: e_shoff, e_shentsize, e_shnum.
_ELF_HEADER = struct.Struct("<40xQ10xHH")
#: Of a section's header: sh_type, sh_offset, sh_size, sh_link.
_ELF_SECTION = struct.Struct("<4xI16xQQI")
#: Of a symbol: st_name, st_shndx.
_ELF_SYMBOL = struct.Struct("<I2xH16x")
_SHT_SYMTAB = 2
_SHN_UNDEF = 0
#: LLVM's loader makes this table itself.
_OFFSET_TABLE = "_GLOBAL_OFFSET_TABLE_"

_MACH_O_MAGIC = b"\xcf\xfa\xed\xfe"
#: Of the file's header: ncmds.
_MACH_O_HEADER = struct.Struct("<16xI12x")
#: Of any load command: cmd, cmdsize.
_MACH_O_COMMAND = struct.Struct("<II")
#: Of the symbol table's command: symoff, nsyms, stroff.
_MACH_O_TABLE = struct.Struct("<8xIII")
#: Of a symbol: n_strx, n_type.
_MACH_O_SYMBOL = struct.Struct("<IB11x")
_LC_SYMTAB = 2
_N_UNDF_EXTERNAL = 1


def _string_at(code: bytes, start: int) -> str:
    return code[start : code.index(0, start)].decode()


def _undefined_in_elf(code: bytes) -> Iterator[str]:
    first, stride, count = _ELF_HEADER.unpack_from(code)
    sections = [_ELF_SECTION.unpack_from(code, first + index * stride) for index in range(count)]
    for kind, start, size, link in sections:
        if kind == _SHT_SYMTAB:
            _, strings, _, _ = sections[link]
            for name, section in _ELF_SYMBOL.iter_unpack(code[start : start + size]):
                # The table starts with a symbol that has no name.
                if section == _SHN_UNDEF and name:
                    yield _string_at(code, strings + name)


def _undefined_in_mach_o(code: bytes) -> Iterator[str]:
    (commands,) = _MACH_O_HEADER.unpack_from(code)
    position = _MACH_O_HEADER.size
    for _ in range(commands):
        command, size = _MACH_O_COMMAND.unpack_from(code, position)
        if command == _LC_SYMTAB:
            start, count, strings = _MACH_O_TABLE.unpack_from(code, position)
            for name, kind in _MACH_O_SYMBOL.iter_unpack(code[start : start + count * _MACH_O_SYMBOL.size]):
                if kind == _N_UNDF_EXTERNAL:
                    # Mach-O puts an underscore before each name of C.
                    yield _string_at(code, strings + name).removeprefix("_")
        position += size


def undefined_symbols(code: bytes) -> set[str]:
    """By their names in C."""
    if code.startswith(_ELF_MAGIC):
        return set(_undefined_in_elf(code)) - {_OFFSET_TABLE}
    if code.startswith(_MACH_O_MAGIC):
        return set(_undefined_in_mach_o(code))
    raise ValueError("the object file is neither 64-bit ELF nor Mach-O")


@cache
def _libraries() -> list[ctypes.CDLL]:
    if sys.platform == "win32":
        return [ctypes.CDLL(name) for name in _WINDOWS_LIBRARIES]
    # All that the process has loaded, which includes the C library and its mathematics.
    return [ctypes.CDLL(None)]


def function_address(name: str) -> int | None:
    """None if the system's libraries have no such function."""
    for library in _libraries():
        try:
            # Unlike an attribute, a subscript may begin and end with underscores.
            return ctypes.cast(library[name], ctypes.c_void_p).value
        except AttributeError:
            continue
    return None
