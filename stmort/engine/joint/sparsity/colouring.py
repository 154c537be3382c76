"""Reading a symmetric matrix of known pattern from its products with a few vectors of zeros and ones."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from stmort.engine.joint.sparsity.flow import Pattern


class Colouring(NamedTuple):
    """Columns of one colour are summed by one product.

    Each entry of one triangle is listed once, as the `rows` and `columns` for which that product holds it
    alone: the entry is `(H @ (colours == colours[column]))[row]`.
    """

    colours: np.ndarray
    rows: np.ndarray
    columns: np.ndarray

    @property
    def n_colours(self) -> int:
        return int(self.colours.max(initial=0)) + 1


def star_colouring(pattern: Pattern) -> Colouring:
    """Colour the columns greedily.

    By symmetry an entry can be read from either of its two rows, and we take the shorter. So an effect that
    all the others share costs one colour, and not one for each of them.
    """
    size, lengths = pattern.shape[0], np.diff(pattern.indptr)
    order = np.argsort(-lengths, kind="stable")
    rank = np.argsort(order)
    rows, columns = pattern.nonzero()
    read = rank[rows] >= rank[columns]
    rows, columns = rows[read], columns[read]

    # In this order, a column is read in each row that it has not passed, and what a row reads is coloured
    # before what it does not. So a column need only avoid the colours that its rows read. Those are bit sets.
    starts, neighbours = pattern.indptr.tolist(), pattern.indices.tolist()
    readers = sparse.csr_array((np.ones(len(rows), dtype=bool), (columns, rows)), shape=pattern.shape)
    reader_starts, reader_rows = readers.indptr.tolist(), readers.indices.tolist()
    taken, colours = [0] * size, [0] * size
    for column in order.tolist():
        barred = 0
        for row in neighbours[starts[column] : starts[column + 1]]:
            barred |= taken[row]
        lowest_free = ~barred & (barred + 1)
        colours[column] = lowest_free.bit_length() - 1
        for row in reader_rows[reader_starts[column] : reader_starts[column + 1]]:
            taken[row] |= lowest_free
    return Colouring(np.array(colours), rows, columns)
