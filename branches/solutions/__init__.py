"""One solution at fixed parameters: its equations, Newton's method for them, and the guess that it starts from."""
