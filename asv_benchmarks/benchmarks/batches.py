"""Throughput and memory of batches, and the time to start."""

import tempfile

import fastfair as ff

from .common import by_profile, bytes_allocated, candidate_lists, skewed_scores, zipf_sellers


class Batch:
    params = [by_profile([10_000], [1000, 20_000, 200_000]), [1, 2]]
    param_names = ["queries", "threads"]

    def setup(self, queries, threads):
        group, self.scores = skewed_scores(queries, 1000)
        self.ranker = ff.Ranker(group, ff.at_most(share=0.24), 10)
        self.ranker.rank_batch(self.scores[:1])

    def time_caps(self, queries, threads):
        self.ranker.rank_batch(self.scores, threads=threads)

    def peakmem_caps(self, queries, threads):
        self.ranker.rank_batch(self.scores, threads=threads)

    def track_bytes_allocated(self, queries, threads):
        return bytes_allocated(lambda: self.ranker.rank_batch(self.scores, threads=threads))

    track_bytes_allocated.unit = "bytes"


class SellersAndCategories:
    """1,000 candidates a query, a cap on each of 10,000 sellers, and floors on 5 categories."""

    def setup(self):
        category, (scores,) = skewed_scores(1, 1_000_000)
        groups = {"seller": zipf_sellers(1_000_000, 10_000), "category": category}
        rules = [ff.at_most("seller", count=2), ff.at_least("category", share=0.15)]
        self.ranker, self.items = (
            ff.Ranker(groups, rules, 20),
            candidate_lists(200, 1000, 1_000_000),
        )
        self.scores = scores[self.items]
        assert (self.ranker.rank_batch(self.scores, self.items).status == ff.Status.OPTIMAL).all()

    def time_200_queries(self):
        self.ranker.rank_batch(self.scores, self.items, threads=1)


FIRST_CALL = "import fastfair as ff; ff.rank([2.0, 1.0], [0, 1], ff.at_most(count=1))"


class Start:
    repeat, number, rounds = by_profile(1, 3), 1, 1

    def setup(self):
        exec(FIRST_CALL)
        self.empty_cache = tempfile.TemporaryDirectory()

    def teardown(self):
        self.empty_cache.cleanup()

    def timeraw_import(self):
        return "import fastfair"

    def timeraw_warm(self):
        return FIRST_CALL

    def timeraw_cold(self):
        folder = f"tempfile.mkdtemp(dir={self.empty_cache.name!r})"
        return FIRST_CALL, f"import os, tempfile; os.environ['NUMBA_CACHE_DIR'] = {folder}"
