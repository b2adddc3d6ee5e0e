"""The default solver: PIQP, an interior-point method."""

import numpy as np
import piqp
from scipy.sparse import csc_matrix

from iso_service.dispatch.arrays import Floats
from iso_service.dispatch.problem import Answer, Program

# Dense work grows with the cube of the number of blocks, so it wins only on small programs.
_MOST_DENSE_BLOCKS = 40


def solve_with_piqp(program: Program) -> Answer | None:
    """None if the program is infeasible or the solver gives up."""
    offers, balances = program.offers, program.balances
    if not len(offers):
        return None
    balance_rows, line_rows = program.rows[:balances], program.rows[balances:]
    # A new solver each time: a reused one keeps its scaling, which would change the last bits.
    if len(offers) <= _MOST_DENSE_BLOCKS:
        solver = piqp.DenseSolver()
        matrices = [np.asfortranarray(part) for part in (np.diag(offers.slope), balance_rows, line_rows)]
    else:
        solver = piqp.SparseSolver()
        matrices = [_diagonal(offers.slope), _sparse(balance_rows), _sparse(line_rows)]
    solver.settings.eps_rel = 1e-11
    solver.settings.eps_duality_gap_rel = 1e-12
    solver.setup(
        P=matrices[0],
        c=offers.price,
        A=matrices[1],
        b=program.lower[:balances],
        G=matrices[2],
        h_l=program.lower[balances:],
        h_u=program.upper[balances:],
        x_l=offers.low_mw,
        x_u=offers.high_mw,
    )
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    result = solver.result
    return Answer(offers.clip(result.x), np.concatenate([-result.y, result.z_l - result.z_u]))


def _diagonal(values: Floats) -> "csc_matrix[np.float64]":
    steps = np.arange(values.size + 1, dtype=np.int32)
    return csc_matrix((values, steps[:-1], steps), shape=(values.size, values.size))


def _sparse(rows: Floats) -> "csc_matrix[np.float64]":
    """Built from its parts, which is several times faster than SciPy's own conversion."""
    column, row = np.nonzero(np.abs(rows.T) > 1e-14)
    starts = np.searchsorted(column, np.arange(rows.shape[1] + 1))
    return csc_matrix((rows[row, column], row.astype(np.int32), starts.astype(np.int32)), shape=rows.shape)
