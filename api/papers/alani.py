"""Alani and Naji, section 7: vigilance-cannibalism."""

import numpy as np

from ..commands.bifurcate import bifurcate
from ..commands.orbit import orbit
from ..commands.portrait import portrait
from ..commands.simulate import simulate
from ..plots import portraits
from ..runs.storage.datasets import summary
from .ledger import Ledger, experiment, points_of, states

_STARTS = states((5, 2), (15, 6), (10, 1))
_READ_OFF = "the paper read it off time series of finite length"

#: Figure: the parameter, and for each panel our value with the printed state, or None for a cycle.
_FIGURES: dict[int, tuple[str, list[tuple[float, str | None]]]] = {
    2: ("r", [(1.75, "8.76, 5.94"), (2.5, None)]),
    3: ("v", [(0.05, None), (0.75, "3.7, 0.93"), (0.98, "0, 0.2")]),
    4: ("b", [(1.5, None), (2.25, "9.96, 4.22")]),
    5: ("delta0", [(0.75, "0.78, 0.64"), (0.9, "0, 0.2")]),
    6: ("delta1", [(0.05, "0, 2.82"), (0.072, "0.15, 2.38"), (0.12, None), (0.18, "16.77, 1.5"), (0.25, "17.79, 0")]),
    7: ("beta", [(0.05, "17.79, 0"), (0.15, "12.93, 3.57"), (0.2, None), (0.24, "0.08, 2.34"), (0.26, "0, 2.82")]),
    8: ("e", [(0.04, "0, 3.39"), (0.3, None), (0.6, "15.59, 2.41")]),
    9: ("m", [(0.25, "16.63, 1.63"), (0.7, None), (0.96, "0, 2.56")]),
}
#: Parameter: its range, and the printed thresholds with their kinds.
_THRESHOLDS: dict[str, tuple[float, float, list[tuple[str, str]]]] = {
    "r": (0.1, 4, [("hopf", "2.12")]),
    "v": (0, 1, [("hopf", "0.08"), ("branch", "0.963")]),
    "b": (0.5, 4, [("hopf", "1.81")]),
    "delta0": (0, 1, [("branch", "0.85")]),
    "delta1": (0, 1, [("branch", "0.06"), ("hopf", "0.073"), ("hopf", "0.146"), ("branch", "0.21")]),
    "beta": (0, 1, [("branch", "0.1"), ("hopf", "0.163"), ("hopf", "0.236"), ("branch", "0.243")]),
    "e": (0, 1, [("branch", "0.05"), ("hopf", "0.49")]),
    "m": (0, 1, [("hopf", "0.51"), ("hopf", "0.94")]),
    "k": (5, 40, [("hopf", "23")]),
    "q": (0.05, 0.5, [("hopf", "0.21")]),
    "c": (0.01, 0.3, [("hopf", "0.103")]),
    "l": (0.2, 1, [("hopf", "0.49")]),
    "mu": (0.01, 1, [("hopf", "0.38")]),
    "gamma": (0.05, 0.4, [("hopf", "0.15")]),
    "k1": (1, 10, [("hopf", "5.1")]),
}
#: Ranges that the paper misses: parameter, what it says, the attractor found between which two points.
_MISSED = [
    ("r", "stable coexistence for all r up to 2.12", "periodic", ("hopf", 0), ("hopf", 1)),
    ("e", "periodic from 0.05 on", "fixed point", ("branch", 0), ("hopf", 0)),
    ("m", "no prey from 0.94 on", "fixed point", ("hopf", 1), ("branch", 0)),
]


def _portraits(ledger: Ledger) -> None:
    ledger.choice("Figures 1 to 9: starts", "(5, 2), (15, 6), (10, 1)")
    setting = experiment("alani")
    with ledger.figure(1, ["", ""]) as panels:
        portraits.phase_plane(panels[0], portrait(setting, starts=_STARTS), ("trajectory",))
        run = simulate(setting.updated({"simulate.until": 150, "initial.prey": 5, "initial.predator": 2}))
        for field, line in zip(setting.fields, ("-", "--"), strict=True):
            panels[1].plot(run["t"], run[field], line, color="black", label=field)
        panels[1].set(xlabel="t", ylabel="density")
    ledger.number("coexistence state", "8.88, 4.26", summary(orbit(setting, steps=20_000))["mean"])
    for number, (name, cases) in _FIGURES.items():
        ledger.choice(
            f"Figure {number}: {name}",
            ", ".join(f"{value:g}" for value, _ in cases),
            "round values that fit the printed states",
        )
        with ledger.figure(number, [f"{name} = {value:g}" for value, _ in cases], min(len(cases), 3), 3.4) as panels:
            for axes, (value, printed) in zip(panels, cases, strict=True):
                setting = experiment("alani", **{name: value})
                portraits.phase_plane(axes, portrait(setting, starts=_STARTS), ("trajectory", "stable cycle"), False)
                found, quantity = summary(orbit(setting, steps=40_000)), f"attractor at {name} = {value:g}"
                if printed is None:
                    ledger.claim(quantity, "periodic", found["attractor"])
                else:
                    ledger.number(
                        quantity, printed, [round(mean, 10) for mean in found["mean"].values()], 0.02, _READ_OFF
                    )


def _thresholds(ledger: Ledger) -> None:
    diagrams = {
        name: bifurcate(experiment("alani"), vary=(name, low, high)) for name, (low, high, _) in _THRESHOLDS.items()
    }
    for name, (_, _, thresholds) in _THRESHOLDS.items():
        for kind, printed in thresholds:
            located = np.array([point["value"] for point in points_of(diagrams[name], kind)])
            nearest = located[np.argmin(np.abs(located - float(printed)))]
            ledger.number(
                f"{'Hopf' if kind == 'hopf' else 'transcritical'} point in {name}", printed, nearest, 0.06, _READ_OFF
            )
    for name, printed, attractor, *ends in _MISSED:
        low, high = (points_of(diagrams[name], kind)[index]["value"] for kind, index in ends)
        found = summary(orbit(experiment("alani", **{name: (low + high) / 2}), steps=200_000))
        confirmed = found["attractor"] == attractor and min(found["min"].values()) > 0
        ours = f"{'a cycle' if attractor == 'periodic' else 'stable coexistence'} from {low:.4g} to {high:.4g}"
        ledger.correction(
            f"behaviour along {name}",
            printed,
            ours,
            confirmed,
            "the paper's samples miss this range; a simulation inside it confirms it",
        )


PARTS = (_portraits, _thresholds)
