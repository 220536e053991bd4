"""A normal form, hidden by a quadratic shear, a random linear map and a shift. None of them changes its answers."""

import numpy as np

from .disguises import Tables
from .problem import uniform


def combination(weights: np.ndarray, terms: list[str]) -> str:
    return " + ".join(f"{float(weight)!r}*({term})" for weight, term in zip(weights, terms, strict=True))


def in_random_coordinates(
    rng: np.random.Generator, sides: list[str], is_map: bool = False
) -> tuple[Tables, np.ndarray, dict[str, float]]:
    """`sides` are the rates or next values of X, Y, Z and W, in those and R2 = X² + Y².

    Also the linear map, and the state at which those coordinates are 0.
    """
    count, shear = len(sides), uniform(rng, -0.3, 0.3)
    names = list("uvws"[:count])
    matrix = np.linalg.qr(rng.normal(size=(count, count)))[0] * rng.uniform(0.5, 2, count)
    # An equilibrium at the origin tells nothing of the fields' units.
    centre = rng.uniform(-3, 3, count).round(3) * (rng.random() < 0.5)
    offsets = [f"{name} - {float(own)!r}" for name, own in zip(names, centre, strict=True)]
    definitions = {name: combination(row, offsets) for name, row in zip("XYZW", np.linalg.inv(matrix), strict=False)}
    definitions["Y"] += f" - {shear!r}*X^2"
    definitions["R2"] = "X^2 + Y^2"
    definitions |= {f"F{name}": side for name, side in zip("XYZW", sides, strict=False)}
    sheared = ["FX", f"FY + {shear!r}*FX^2" if is_map else f"FY + {2 * shear!r}*X*FX", "FZ", "FW"][:count]
    equations = {
        name: combination(row, sheared) + f" + {float(own)!r}" * is_map
        for name, row, own in zip(names, matrix, centre, strict=True)
    }
    tables = {"equations": equations, "definitions": definitions, "parameters": {"mu": 0.1}}
    return tables | ({"kind": "map"} if is_map else {}), matrix, dict(zip(names, centre.tolist(), strict=True))
