"""AlSharawi, Pal and Chattopadhyay, section 5: vigilance-map."""

import numpy as np

from ..commands.bifurcate import bifurcate
from ..commands.orbit import orbit
from ..plots import orbits
from ..plots.style import BLUE, ORANGE
from ..runs.storage.datasets import summary
from .ledger import Ledger, experiment, points_of

_FIRST, _SECOND = "alsharawi-neimark-sacker", "alsharawi-flip"


def _bifurcations(ledger: Ledger) -> None:
    (point,) = points_of(bifurcate(experiment(_FIRST), vary=("v", 0, 5)), "neimark-sacker")
    why = "the paper evaluates it at its rounded v"
    ledger.number("Neimark-Sacker point in v", "2.212", point["value"])
    ledger.number("its state", "3.0909, 4.6268", point["state"], 1e-4, why)
    ledger.number(
        "its multiplier, real and imaginary part",
        "0.9038, 0.4280",
        [np.cos(point["angle"]), np.sin(point["angle"])],
        1e-3,
        why,
    )
    (point,) = (
        p for p in points_of(bifurcate(experiment(_SECOND), vary=("v", 0, 5)), "flip") if p["state"]["predator"] > 0
    )
    ledger.number("flip point in v", "0.668", point["value"])
    ledger.number("its state", "2.4291, 1.4693", point["state"], 2e-4, why)
    for number, name, top in ((4, _FIRST, 3), (8, _SECOND, 1)):
        found = summary(orbit(experiment(name)))
        ledger.claim(
            f"Figure {number}: attractor at v = 0",
            "chaotic",
            found["attractor"],
            f"largest exponent {found['lyapunov'][0]:.3f}",
        )
        with ledger.figure(number, ["", ""], width=5.2) as panels:
            orbits.orbit_diagram(panels[0], panels[1], orbit(experiment(name), vary=("v", 0, top, 800)), "prey")


def _maps(ledger: Ledger) -> None:
    ledger.choice("Figures 5 and 9: ranges", "v up to 10 and 5, r up to 3.5 and 4.5, on 300 x 300 points")
    for number, name, v, r in ((5, _FIRST, 10, 3.5), (9, _SECOND, 5, 4.5)):
        with ledger.figure(number, [""], height=5) as panels:
            orbits.regime_map(panels[0], orbit(experiment(name), vary=("v", 0, v, 300), along=("r", 0.01, r, 300)))
    result = orbit(experiment(_FIRST), vary=("v", 0, 7.5, 800), along=("r", 0, 1.5, 800), steps=1500, transient=300)
    with ledger.figure(6, ["", ""], width=5.2) as panels:
        for axes, field in zip(panels, ("prey", "predator"), strict=True):
            orbits.density_map(axes, result, field)


def _coexisting(ledger: Ledger) -> None:
    cases = [((2.525, 0.046), [(0.1, "13"), (0.5, "12")]), ((2.659, 0.168), [(0.1, "13"), (0.7, "14")])]
    ledger.choice("Figure 7(C, D): starts", "0.01 to 1 in both fields")
    with ledger.figure(7, [f"r = {r}, v = {v}" for (r, v), _ in cases] * 2, 2) as panels:
        for column, ((r, v), starts) in enumerate(cases):
            setting = experiment(_FIRST, r=r, v=v)
            colours = {"period 12": ORANGE, "period 13": BLUE, "period 14": "black"}
            for prey, period in starts:
                result = orbit(setting.updated({"initial.prey": prey}), steps=50_000)
                ledger.claim(f"period at r = {r}, v = {v} from ({prey}, 0.2)", period, str(summary(result)["period"]))
                orbits.attractor(panels[column], result, color=colours[f"period {period}"])
            orbits.basin_map(
                panels[2 + column], orbit(setting, basins=["prey=0.01:1:300", "predator=0.01:1:300"]), colours
            )


PARTS = (_bifurcations, _maps, _coexisting)
