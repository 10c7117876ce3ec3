"""Other libraries, each used as its docs say.

Each adapter does its sorting and conversion up front, and returns the call to time and a function
that reads an order from what the call returns.
"""

import numpy as np

from .common import from_tests, numpy_top


def _by_score(scores):
    return np.argsort(-scores, kind="stable")


def detconstsort(scores, group, shares, n):
    import pandas as pd
    from FairRankTune.Rankers import DETCONSTSORT

    ranked = _by_score(scores)
    arguments = (
        pd.DataFrame(ranked),
        dict(enumerate(group.tolist())),
        pd.DataFrame(scores[ranked]),
        dict(enumerate(shares)),
        n,
    )
    return lambda: DETCONSTSORT(*arguments), lambda result: result[0][0].to_numpy()


def aif360(scores, group, shares, n):
    import pandas as pd
    from aif360.algorithms.postprocessing import DeterministicReranking
    from aif360.datasets import RegressionDataset

    # The data set scales every column to [0, 1], so the groups' numbers go in that way.
    frame = pd.DataFrame({"group": group / group.max(), "score": scores.astype(float)})
    dataset = RegressionDataset(frame, "score", ["group"], [[0.0]])
    groups = [{"group": code} for code in np.unique(dataset.protected_attributes).tolist()]
    reranker = DeterministicReranking(groups[:1], groups[1:]).fit(dataset)
    return (
        lambda: reranker.predict(dataset, n, list(shares), rerank_type="Constrained"),
        lambda result: np.array(result.instance_names, np.int64),
    )


def fairsearchcore(scores, protected, minimum):
    """Its `re_rank` fails on pandas 2 and 3, so this takes the same two steps itself."""
    from fairsearchcore.models import FairScoreDoc
    from fairsearchcore.re_ranker import fair_top_k

    ranked = _by_score(scores).tolist()
    documents = [FairScoreDoc(item, float(scores[item]), bool(protected[item])) for item in ranked]
    table = [int(count) for count in minimum]

    def rerank():
        inside = [document for document in documents if document.is_protected]
        outside = [document for document in documents if not document.is_protected]
        return fair_top_k(len(table), inside, outside, table)

    return rerank, lambda result: np.array([document.id for document in result])


def plain_highs(scores, member, lower, upper):
    oracle = from_tests("oracle")
    kept = oracle.shortlist(scores, member, len(lower), upper[-1])
    values = oracle.metric_values("dcg", scores[kept], len(lower))
    return oracle.plain_milp(values, member[kept], lower, upper), lambda result: kept[result[1]]


def numpy_unconstrained(scores, n):
    return lambda: numpy_top(scores[None], n), lambda result: result[0]
