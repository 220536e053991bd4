"""The catalogue of published models: ordinary experiment files shipped with the package."""

from pathlib import Path

_FOLDER = Path(__file__).parent / "catalogue"


def catalogue() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}
