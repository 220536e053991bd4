"""From loops in plain Python to machine code: the translator, its cache, and the threads that run the loops."""
