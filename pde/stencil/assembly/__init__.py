"""From a model to its discrete right-hand side and Jacobian on a mesh."""
