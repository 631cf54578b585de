"""How well one map of lines agrees with another."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow
from scipy.spatial import KDTree


def f_score(found, truth, radius=1.5):
    """Return the F score of two masks, pairing their pixels one to one within `radius`.

    A line drawn twice scores 2/3, since half of its pixels find no partner.
    """
    found, truth = np.argwhere(found), np.argwhere(truth)
    if not len(found) or not len(truth):
        return float(len(found) == len(truth))
    near = KDTree(found).sparse_distance_matrix(KDTree(truth), radius, output_type="ndarray")
    # The most pairs is the greatest flow from a source, by way of one pixel of each, to a sink.
    # SciPy's `maximum_bipartite_matching` can take minutes on dense maps.
    count = len(found) + len(truth)
    ours, theirs = np.split(np.arange(count), [len(found)])
    tails = np.concatenate([np.full(len(ours), count), ours[near["i"]], theirs])
    heads = np.concatenate([ours, theirs[near["j"]], np.full(len(theirs), count + 1)])
    network = sparse.csr_matrix((np.ones(len(tails), np.int32), (tails, heads)), (count + 2,) * 2)
    return 2 * maximum_flow(network, count, count + 1).flow_value / count
