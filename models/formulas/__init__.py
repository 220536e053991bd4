"""Formula text to an expression graph; its exact derivatives; and the code that evaluates it."""
