"""Throughput and memory of batches."""

import fastfair as ff

from .common import by_profile, bytes_allocated, skewed_scores


class Batch:
    params = [by_profile([10_000], [1000, 20_000, 200_000]), [1, 2]]
    param_names = ["queries", "threads"]

    def setup(self, queries, threads):
        group, self.scores = skewed_scores(queries, 1000)
        self.ranker = ff.Ranker(group, ff.at_most(share=0.24), 10).warm_up()
        self.ranker.rank_batch(self.scores[:1])

    def time_caps(self, queries, threads):
        self.ranker.rank_batch(self.scores, threads=threads)

    def peakmem_caps(self, queries, threads):
        self.ranker.rank_batch(self.scores, threads=threads)

    def track_bytes_allocated(self, queries, threads):
        return bytes_allocated(lambda: self.ranker.rank_batch(self.scores, threads=threads))

    track_bytes_allocated.unit = "bytes"
