"""From a loop in plain Python to LLVM's assembly language, in milliseconds and without numba.

It takes what numerical loops need: numbers, arrays and their slices, tuples of fixed length, `for`, `while`, `if`,
functions of `math` and NumPy, and calls to plain functions, which are inlined unless marked as a `subroutine`. Each
means what it does under numba with NumPy's rules for errors. Anything else, such as making an array, raises
`Untranslatable`.
"""
