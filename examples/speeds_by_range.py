"""Does the range of cooperation change how fast the model of Saha, Pal and Melnik invades each of its states?

It does not: all three fronts are pulled, and at their edges the predators are uniform or rare.
"""

import matplotlib.pyplot as plt
import mottle

INVADED = {
    "both absent": {"prey": 0, "predator": 0},
    "predators alone": {"prey": 0, "predator": 0.125},
    "prey alone": {"prey": 1, "predator": 0},
}
STYLES = ("o", "#0072B2"), ("s", "#D55E00"), ("^", "#009E73")

model = mottle.load("nonlocal-cooperation", {"d1": 1})
curves = {name: mottle.speed(model, ahead=state, vary=("delta", 0, 60, 4)) for name, state in INVADED.items()}

figure, axes = plt.subplots(figsize=(6.5, 4.2), layout="constrained")
for (name, curve), (marker, colour) in zip(curves.items(), STYLES, strict=True):
    axes.plot(curve["vary"], curve["predicted"], "--", color=colour)
    axes.plot(curve["vary"], curve["measured"], marker, color=colour, label=name)
axes.set(xlabel="range of cooperation, δ", ylabel="speed: predicted (lines) and measured (marks)")
axes.legend(title="invaded state", loc="center", frameon=False)
figure.savefig("speeds-by-range.png", dpi=150)
