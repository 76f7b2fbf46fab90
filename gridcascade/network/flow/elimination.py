"""The order and pattern of a sparse factorisation, for the compiled code that fills it."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def elimination(matrix: sparse.csc_array) -> tuple[np.ndarray, sparse.csr_array]:
    """An order of the rows in which A Aᵀ fills in little, and the pattern of its factor L.

    SuperLU finds both on a matrix of that pattern. It is an M-matrix, so no entry of L cancels.
    """
    pattern = sparse.csc_array(matrix @ matrix.T)
    pattern.data[:] = -1.0
    dominant = pattern + sparse.diags_array(np.diff(pattern.indptr) + 1e-3)
    options = {"SymmetricMode": True}
    factors = splu(
        sparse.csc_array(dominant), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options
    )
    below = sparse.csr_array(sparse.tril(factors.L, -1)).sorted_indices()
    return np.argsort(factors.perm_c), below
