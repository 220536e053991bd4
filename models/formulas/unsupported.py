"""What to say to notation for things that Mottle's formulas cannot hold, so that no advice leads to another model."""

import re
from collections.abc import Collection

_DELAYS = "an earlier value is written u(t - tau) or delay(u, tau)"
VARYING_DELAY = (
    "a delay must be constant, as in u(t - tau) with a parameter tau. One that depends on the time, the place or a "
    "field is not supported"
)
MISPLACED_DELAY = "a delay can be used only in [equations], and in the definitions that those use"
SHIFTS = "a field's value at another place is not supported, except through a kernel: conv(K, u)"
ALGEBRAIC = (
    "algebraic equations (0 = ...) belong in [constraints], each under the name of the field that it determines, as in "
    's = "laplace(s) - s + u"'
)
FRACTIONAL = (
    'For a fractional Laplacian give a kernel by its Fourier transform, such as L = { transform = "-abs(k)^1.5" } in '
    "[kernels], and write conv(L, u)"
)
COMPLEX = "complex numbers are not supported. Write the real and the imaginary part as two fields"
NOISE = "noise can be used only in [equations], in the definitions that those use, and as noise() in [initial]"
_RANDOM = "random numbers are written noise(), or common_noise() if they are the same everywhere"
_TIME_DERIVATIVES = (
    "time derivatives are not supported on the right-hand side. Each equation gives its field's first derivative; "
    "for a second one, add a field for the first"
)
_SPACE_DERIVATIVES = "derivatives in space are written dx(u), dy(u) and laplace(u)"
_INTEGRALS = "integrals over space are written conv(K, u) or mean(u); integrals over past times are not supported"

_CALLS = {
    **dict.fromkeys(("delay", "delayed", "lag", "past"), _DELAYS),
    **dict.fromkeys(("conj", "conjugate", "real", "imag", "re", "im", "complex", "arg", "angle"), COMPLEX),
    **dict.fromkeys(("rand", "randn", "random", "normal", "uniform", "wiener", "dw", "xi"), _RANDOM),
    **dict.fromkeys(("dt", "d_t", "ddt", "dtt"), _TIME_DERIVATIVES),
    **dict.fromkeys(("diff", "derivative", "dxx", "dyy"), _SPACE_DERIVATIVES),
    **dict.fromkeys(("fraclap", "frac_laplace", "fractional_laplace", "riesz"), FRACTIONAL),
    **dict.fromkeys(("int", "integral", "integrate", "sum"), _INTEGRALS),
}
IMAGINARY_UNITS = ("i", "j", "I", "im")


def about_function(name: str) -> str | None:
    """For a call of an unknown function."""
    return _CALLS.get(name.lower())


def about_name(name: str, fields: Collection[str]) -> str | None:
    """For a name that is not declared."""
    if name in IMAGINARY_UNITS:
        return f"If it is the imaginary unit: {COMPLEX}"
    field, _, suffix = name.rpartition("_")
    if field in fields and re.fullmatch("t+|[xy]+|tau|delay(ed)?|lag", suffix):
        if set(suffix) == {"t"}:
            return f"Note that {_TIME_DERIVATIVES}"
        return f"Note that {_SPACE_DERIVATIVES if suffix[0] in 'xy' else _DELAYS}"
    return None


def _outermost(text: str) -> str:
    """What stands in the bracket with which `text` begins, without what inner brackets hold."""
    kept, depth = [], 0
    for character in text.lstrip():
        if character in "([":
            depth += 1
        elif character in ")]":
            depth -= 1
        if depth == 0:
            break
        if depth == 1 and character not in "([":
            kept.append(character)
    return "".join(kept)


def holds_time(following: str) -> bool:
    """Whether t stands in the bracket with which the text begins, outside any inner one."""
    return bool(re.search(r"(?<![\w.])t(?!\w)", _outermost(following)))


def about_arguments(field: str, following: str, coordinates: Collection[str]) -> str | None:
    """For a field with a bracket after it, if that holds a time or a place: u(t - tau), u(x + 1), u(x, t)."""
    arguments = [argument.strip() for argument in _outermost(following).split(",")]
    if all(argument in coordinates for argument in arguments):
        return f"fields are written without arguments: {field} alone"
    moved = {term.strip() for text in arguments if text not in coordinates for term in re.split("[-+]", text)}
    moved &= set(coordinates)
    if moved & {"t", "T"}:
        return _DELAYS
    return SHIFTS if moved else None
