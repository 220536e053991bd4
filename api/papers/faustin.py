"""Faustin, section 3.3: immigration-cooperation."""

import numpy as np

from ..commands.bifurcate import bifurcate
from ..commands.equilibria import equilibria
from ..commands.portrait import portrait
from ..commands.simulate import simulate
from ..plots import portraits
from ..runs.storage.datasets import summary
from .ledger import Ledger, experiment, points_of, states

_STARTS = {
    "faustin-efficient": states((0.5, 0.5), (5, 1), (12, 0.1)),
    "faustin-baseline": states((14, 0.5), (5, 5), (2, 25)),
}


def _equilibria(ledger: Ledger) -> None:
    found = summary(equilibria(experiment("faustin-baseline"), include_negative=True))["equilibria"]
    printed = ["-5.9706, -33.3989", "-2.7919, 0", "1.6735, 27.8033", "12.7919, 0", "14.2971, -14.4045"]
    for state, entry in zip(printed, found, strict=True):
        ledger.number("equilibrium", state, entry["state"])
    ledger.number("eigenvalues without predators", "0.0105, -0.4363", np.array(found[3]["eigenvalues"])[:, 0])
    ledger.number("eigenvalues at coexistence", "-0.0562, -0.1670", np.array(found[2]["eigenvalues"])[:, 0])
    focus = summary(equilibria(experiment("faustin-efficient")))["equilibria"][0]
    ledger.number("coexistence with efficient predation", "0.7230, 0.7663", focus["state"])
    ledger.number("its eigenvalue, real and imaginary part", "-0.2771, 0.3068", focus["eigenvalues"][0])
    period = 2 * np.pi / focus["eigenvalues"][0][1]
    why = "the paper's own eigenvalue gives 2π/0.3068 = 20.5"
    ledger.correction(
        "period of its damped oscillation", "about 50", f"{period:.4g}", abs(period - 2 * np.pi / 0.3068) < 0.01, why
    )
    edges = [
        point["value"]
        for point in points_of(bifurcate(experiment("faustin-baseline"), vary=("alpha", 0, 1)), "node-focus")
    ]
    kinds = [
        summary(equilibria(experiment("faustin-baseline", alpha=alpha)))["equilibria"][0]["kind"]
        for alpha in (0.017, 0.24, 0.5)
    ]
    ledger.correction(
        "node turns into focus",
        "above alpha = 0.24",
        "a focus only from " + " to ".join(f"{edge:.7g}" for edge in edges),
        len(edges) == 2 and kinds == ["stable focus", "stable node", "stable node"],
        "with the other parameters at baseline the eigenvalues are real at alpha = 0.24 and 0.5; 0.024 may be meant",
    )


def _figures(ledger: Ledger) -> None:
    ledger.choice("Figures 1 and 2: starts", "those of Figures 4 and 3")
    for number, (name, starts) in enumerate(_STARTS.items(), 1):
        setting = experiment(name)
        with ledger.figure(number, [name.partition("-")[2] + " regime"], height=5) as panels:
            portraits.phase_plane(panels[0], portrait(setting, starts=starts), ("trajectory",))
        with ledger.figure(
            5 - number, ["from ({:g}, {:g})".format(*start.values()) for start in starts], height=3, width=3.8
        ) as panels:
            for axes, start in zip(panels, starts, strict=True):
                run = simulate(setting.updated({f"initial.{field}": value for field, value in start.items()}))
                for field, line in zip(start, ("-", "--"), strict=True):
                    axes.plot(run["t"], run[field], line, label=field)
                axes.set(xlabel="t", ylabel="density")


PARTS = (_equilibria, _figures)
