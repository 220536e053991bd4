"""Where conditions enter: Dirichlet, Neumann and Robin walls, barriers, and kernels that reach a wall."""
