"""How a plane is cut into tiles, and the order in which sweeps visit them.

A large mesh does not fit the processor's cache, and each sweep would fetch it from memory again. So several sweeps
cross it together, each a few bands of tiles behind the one before (a wavefront). That saves a fifth of their time.
"""

import math

import numpy as np

from ....core.arrays import Array
from ....core.compiling.chains import OPENING, schedule_of
from ....core.compiling.thread_pool import pieces
from ...base.grid import Grid
from ..space.mesh import continued
from ..space.weights import WALL_CELLS
from .tile_code import ALIGNMENT, TILE_COLUMNS, TILE_LINES

# The columns of the table of tiles.
FIRST_LINE = 0
LINES = 1
FIRST_COLUMN = 2
COLUMNS = 3

#: The unknowns whose arrays stay in the processor's last cache from one sweep to the next.
_CACHED_UNKNOWNS = 2**19


class Tiling:
    """The tiles are numbered band by band. Their widths are whole multiples of a vector, apart from the last."""

    def __init__(self, grid: Grid, halo: int, fields: int) -> None:
        bands, columns = pieces(grid.shape[0], TILE_LINES), grid.shape[1]
        vectors = pieces(math.ceil(columns / ALIGNMENT), TILE_COLUMNS // ALIGNMENT)
        strips = [slice(ALIGNMENT * part.start, min(ALIGNMENT * part.stop, columns)) for part in vectors]
        table = [[b.start, b.stop - b.start, s.start, s.stop - s.start] for b in bands for s in strips]
        self.tiles, self._grid, self._counts = np.array(table, np.int64), grid, (len(bands), len(strips))
        # A wall's own formulas reach a little farther than the others.
        narrowest = self.tiles[:, [LINES, COLUMNS]].min(0).tolist()
        self._reaches = [math.ceil((halo + WALL_CELLS) / cells) for cells in narrowest]
        self._unknowns = fields * grid.size

    def around(self) -> Array:
        """[tile, other]: those whose cells each may read, itself included."""
        bands, strips = (
            continued(np.add.outer(np.arange(count), np.arange(-reach, reach + 1)), count, wraps)[0]
            for count, reach, wraps in zip(self._counts, self._reaches, self._grid.wraps, strict=True)
        )
        numbers = self._counts[1] * bands[:, None, :, None] + strips[None, :, None, :]
        return numbers.reshape(len(self.tiles), -1).astype(np.int64)

    def schedule(self, sweeps: int, opens: bool) -> Array:
        """See `Rounds`. An opening call needs the whole of the last sweep."""
        tasks = np.arange(OPENING if opens else 0, len(self.tiles))
        sweep, task = np.repeat(np.arange(sweeps), len(tasks)), np.tile(tasks, sweeps)
        if opens or self._unknowns <= _CACHED_UNKNOWNS:
            return schedule_of(sweep, task, 2 * sweep + (task != OPENING))
        (bands, strips), reach = self._counts, self._reaches[0]
        # Each sweep begins one reach farther on, and ends with the bands that it has left out, as a ring needs it.
        lag = 2 * reach + 1
        together = max(_CACHED_UNKNOWNS * bands // (self._unknowns * lag), 1)
        group, within = np.divmod(sweep, together)
        place = (task // strips - reach * within) % bands
        return schedule_of(sweep, task, group * (bands + lag * together) + place + lag * within)
