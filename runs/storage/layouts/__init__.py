"""How each engine's snapshot is stored in a checkpoint.

Every key in this folder belongs to format 1, and must stay as it is. The classes' fields are free to change, as long as
these tables follow them. A key that a checkpoint lacks leaves its field at the class's default.
"""
