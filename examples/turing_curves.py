"""Figure 6 of Saha, Pal and Melnik: Turing and Hopf curves for three ranges of cooperation."""

import mottle

curves = mottle.turing_thresholds(
    "nonlocal-cooperation", vary=("d1", 0.001, 3.5), along=("alpha", 0.01, 0.5, 60), compare=("delta", [0, 10, 50])
)
mottle.plot(curves, "turing-curves.png", force=True)
