"""How well one map of lines agrees with another."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.spatial import KDTree


def f_score(found, truth, radius=1.5):
    """Return the F score of two masks, pairing their pixels one to one within `radius`.

    A line drawn twice scores 2/3, since half of its pixels find no partner.
    """
    found, truth = np.argwhere(found), np.argwhere(truth)
    if not len(found) or not len(truth):
        return float(len(found) == len(truth))
    near = KDTree(found).sparse_distance_matrix(KDTree(truth), radius, output_type="ndarray")
    pairs = sparse.csr_matrix(
        (np.ones(len(near), bool), (near["i"], near["j"])), shape=(len(found), len(truth))
    )
    matched = np.count_nonzero(maximum_bipartite_matching(pairs) >= 0)
    return 2 * matched / (len(found) + len(truth))
