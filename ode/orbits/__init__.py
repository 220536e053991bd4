"""Long orbits: attractors, Lyapunov exponents, and the paths of a phase portrait."""
