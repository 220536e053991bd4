"""What follows from the equations without simulating a front: spreading speeds, and the states on its two sides."""
