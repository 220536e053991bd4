"""Time integration of the uniform reduction: Runge-Kutta steps for flows, and iteration for maps."""
