"""The public batches: MovieLens users against its popular films."""

from functools import cache

import numpy as np
import pandas as pd


@cache
def load(folder, factors):
    """The films, and scores from a truncated SVD of the ratings, with -inf where a user rated."""
    films = pd.read_csv(folder / "data" / "movielens_popular.csv")
    ratings = pd.read_csv(folder / "data" / "movielens_ratings.csv")
    table = ratings.pivot(index="user_id", columns="movie_id", values="rating")
    table = table.reindex(columns=films["movie_id"]).fillna(0).to_numpy()
    left, sizes, right = np.linalg.svd(table, full_matrices=False)
    scores = left[:, :factors] * sizes[:factors] @ right[:factors]
    return films, np.where(table > 0, -np.inf, scores)
