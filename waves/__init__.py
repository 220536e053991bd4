"""Fronts and pulses. `front` joins the theory of one front to its measurement; `curves` does so along a parameter."""
