import mottle
import pytest


@pytest.fixture
def front():
    """The result of `speed` for equations, of which one alone is that of u. A kernel is called K."""

    def ask(equations, ahead=None, kernel=None, tables=None, **options):
        equations = {"u": equations} if isinstance(equations, str) else equations
        source = {"equations": equations, "kernels": {"K": kernel} if kernel else {}} | (tables or {})
        return mottle.speed(source, ahead=ahead or dict.fromkeys(equations, 0), **options)

    return ask


@pytest.fixture
def speed(front):
    """Its summary."""
    return lambda *arguments, **options: mottle.summary(front(*arguments, **options))
