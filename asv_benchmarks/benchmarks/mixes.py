"""A recommender's batch under mixes of rules: on MovieLens, and on a synthetic twin of it.

The two differ only in the films and in who has seen which. They are scored and ranked alike.
"""

import re
import time
from collections import Counter
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import fastfair as ff

from .common import against, by_profile, numpy_top, public_data, race, tracker

CANDIDATES = 500
FACTORS = 24
TAIL_VIEWERS = 30  # a film with fewer is in the long tail
NEW_SINCE = 2005
# What follows a series' name in a title: a year, a subtitle, an article or a sequel's number.
_AFTER_SERIES = re.compile(r"[(:]|, the\b| and the |\b(?:\d|i{2,3}|iv)\b")


class Mix(NamedTuple):
    """Rules for a list of n. With `has_targets`, each user's shares of genres are the target."""

    words: str
    rules: list
    n: int
    short_limit: float
    most_users: int | None = None
    has_targets: bool = False


class Audience(NamedTuple):
    """The films' labels, and by user: scores, the films that they are for, and shares of genres."""

    groups: dict
    scores: np.ndarray
    items: np.ndarray
    tastes: pd.DataFrame


def _genre_cap(count):
    return ff.at_most("genres", count=count)


_STOCK = [
    ff.at_least("tail", True, count=2),
    ff.at_least("new", True, count=2),
    ff.at_most("series", count=1),
]
_DECADES_APART = ff.at_most("decade", count=1, window=2)
_OWN_TASTE = ff.proportional("genres", tolerance=0.3)

MIXES = {
    "genres-10": Mix("Top 10, at most 3 of a genre", [_genre_cap(3)], 10, 1e-4),
    "genres-20": Mix("At most 6 of a genre", [_genre_cap(6)], 20, 1e-4),
    "genres-50": Mix("Top 50, at most 16 of a genre", [_genre_cap(16)], 50, 2.5e-4),
    "four-rules": Mix(
        "At most 7 of a genre, and the stock rules", [_genre_cap(7), *_STOCK], 20, 1e-4
    ),
    "five-rules": Mix(
        "At most 8 of a genre, the stock rules, and decades apart",
        [_genre_cap(8), *_STOCK, _DECADES_APART],
        20,
        2.5e-4,
    ),
    "genres-and-tail": Mix(
        "At most 7 of a genre, and 20% of each prefix from the tail",
        [_genre_cap(7), ff.at_least("tail", True, share=0.2)],
        20,
        2.5e-4,
    ),
    "two-windows": Mix(
        "Lead genres apart, and decades apart",
        [ff.at_most("lead", count=1, window=2), _DECADES_APART],
        20,
        1e-4,
    ),
    "genre-windows": Mix(
        "At most 2 of a genre in any 4", [ff.at_most("genres", count=2, window=4)], 20, 2.5e-4
    ),
    "window-50": Mix(
        "Top 50, no lead genre twice in any 4",
        [ff.at_most("lead", count=1, window=4)],
        50,
        5e-4,
        most_users=300,
    ),
    "calibrated": Mix(
        "Each user's own mix of genres, `tolerance=0.3`",
        [_OWN_TASTE],
        20,
        1e-3,
        most_users=300,
        has_targets=True,
    ),
    "calibrated-five": Mix(
        "The same, with the stock rules, and decades apart",
        [_OWN_TASTE, *_STOCK, _DECADES_APART],
        20,
        5e-3,
        most_users=100,
        has_targets=True,
    ),
}


def _movielens():
    """The films, and a matrix of users by films that is true where one has seen the other."""
    folder = public_data() / "data"
    listed = pd.read_csv(folder / "movielens_small.csv", index_col="movie_id")
    ratings = pd.read_csv(folder / "movielens_ratings.csv")
    _, user = np.unique(ratings.user_id, return_inverse=True)
    film = listed.index.get_indexer(ratings.movie_id)
    has_seen = np.zeros((user.max() + 1, len(listed)), bool)
    has_seen[user[film >= 0], film[film >= 0]] = True
    genres = [text.split("|") if text else [] for text in listed.genres.fillna("")]
    series = [_AFTER_SERIES.split(title.lower())[0].strip() for title in listed.title]
    year = pd.to_numeric(listed.title.str.strip().str[-5:-1], errors="coerce")
    year = year.fillna(year.median()).to_numpy(int)
    return pd.DataFrame({"genres": genres, "series": series, "year": year}), has_seen


def _synthetic(users=610, films=5000, genre_count=19):
    """The same, made up. A few genres and films are far the most popular, and tastes differ."""
    rng = np.random.default_rng(0)
    is_of_genre = rng.random((films, genre_count)) < 0.42 * 0.85 ** np.arange(genre_count)
    is_of_genre[~is_of_genre.any(axis=1), 0] = True
    names = np.array([f"genre {number:02}" for number in rng.permutation(genre_count)])
    year = 2018 - rng.gamma(2, 11, films).astype(int).clip(max=99)
    era = (year - year.mean()) / year.std()
    traits = np.column_stack([is_of_genre, era, 0.4 * rng.standard_normal((films, 6))])
    liking = 0.5 * rng.standard_normal((users, traits.shape[1])) @ traits.T
    appeal = rng.lognormal(0, 1.5, films) * np.exp(liking)
    viewings = rng.lognormal(4.6, 1, (users, 1)).clip(20, 1500)
    has_seen = rng.poisson(viewings * appeal / appeal.sum(axis=1, keepdims=True)) > 0
    columns = {
        "genres": [sorted(names[row].tolist()) for row in is_of_genre],
        "series": rng.integers(0, 2 * films, films),
        "year": year,
    }
    return pd.DataFrame(columns), has_seen


SOURCES = {"movielens": _movielens, "synthetic": _synthetic}


@cache
def audience(source):
    """Each user's candidates are the unseen films that a truncated SVD scores highest."""
    films, has_seen = SOURCES[source]()
    seen = has_seen.astype(float)
    basis = np.linalg.svd(seen, full_matrices=False)[2][:FACTORS]
    predicted = (seen @ basis.T @ basis).astype(np.float32)
    predicted[has_seen] = -np.inf
    items = np.sort(numpy_top(predicted, CANDIDATES), axis=1)  # by id, so not by score
    groups = {
        "genres": films.genres.tolist(),
        "lead": [min(genres, default="none") for genres in films.genres],
        "decade": (films.year - films.year % 10).tolist(),
        "series": films.series.tolist(),
        "tail": (has_seen.sum(axis=0) < TAIL_VIEWERS).tolist(),
        "new": (films.year >= NEW_SINCE).tolist(),
    }
    is_of_genre = pd.get_dummies(films.genres.explode()).groupby(level=0).max()
    shares = seen @ is_of_genre.to_numpy(float) / seen.sum(axis=1, keepdims=True)
    tastes = pd.DataFrame(shares, columns=is_of_genre.columns)
    return Audience(groups, np.take_along_axis(predicted, items, axis=1), items, tastes)


def users_of(source, mix):
    """The audience, cut to as many users as the mix is measured on."""
    everyone = audience(source)
    users = slice(by_profile(30, mix.most_users))
    return Audience(
        everyone.groups, everyone.scores[users], everyone.items[users], everyone.tastes[users]
    )


def batch_call(users, mix, **options):
    """A warm call that ranks these users on one thread."""
    ranker = ff.Ranker(users.groups, mix.rules, mix.n, on_infeasible="relax", **options).warm_up()
    targets = {"genres": users.tastes} if mix.has_targets else None
    return partial(ranker.rank_batch, users.scores, users.items, targets=targets, threads=1)


def keeps_rules(rankings):
    return np.isin(rankings.status, (ff.Status.OPTIMAL, ff.Status.FEASIBLE))


def shortfall(best, value, is_valid):
    """Where the rules can hold: the share of lists that are valid, and their mean loss."""
    can_hold = keeps_rules(best)
    is_compared = can_hold & is_valid
    losses = 1 - value[is_compared] / best.value[is_compared]
    return {"valid": is_compared.sum() / can_hold.sum(), "loss": losses.mean()}


def five_rules_loop(scores, items, groups, n=20):
    """The mix "five-rules" without a solver: at each position, the best film that fits.

    The floors wait until they need all the positions left. A dead end gives a short list.
    """
    genres, series, decade = (groups[name] for name in ("genres", "series", "decade"))
    waiting = items[np.argsort(-scores)].tolist()
    owed = {"tail": 2, "new": 2}
    shown = Counter()
    series_shown = set()
    chosen = []

    def fits(film):
        if series[film] in series_shown or (chosen and decade[film] == decade[chosen[-1]]):
            return False
        still_owed = sum(max(count - groups[name][film], 0) for name, count in owed.items())
        return still_owed < n - len(chosen) and all(shown[genre] < 8 for genre in genres[film])

    while len(chosen) < n:
        film = next(filter(fits, waiting), None)
        if film is None:
            break
        waiting.remove(film)
        chosen.append(film)
        shown.update(genres[film])
        series_shown.add(series[film])
        for name in owed:
            owed[name] -= groups[name][film]
    return chosen


@cache
def measure(source, name):
    """CPU seconds for a query, by default and at the mix's short limit, and what each gives."""
    mix = MIXES[name]
    users = users_of(source, mix)
    default = batch_call(users, mix)
    hurried = batch_call(users, mix, time_limit=mix.short_limit)
    plain = partial(numpy_top, users.scores, mix.n)
    times = race(default, hurried, plain, rounds=2, clock=time.process_time)
    ours, at_limit, theirs = times / len(users.scores)
    best = default()
    quick = hurried()
    is_proved = (best.status != ff.Status.UNDECIDED) & (best.bound <= best.value)
    figures = against(ours, theirs, proved=is_proved.mean(), at_limit=at_limit)
    figures["overrun"] = at_limit / mix.short_limit
    figures |= shortfall(best, quick.value, keeps_rules(quick))
    figures["invalid"] = 1 - figures["valid"]
    return figures


ROWS = {f"{source}-{name}": partial(measure, source, name) for source in SOURCES for name in MIXES}
track_time = tracker("time", ROWS, "ratio", "time / NumPy's")
track_overrun = tracker("overrun", ROWS, "overrun", "time / time_limit")
track_loss = tracker("loss", ROWS, "loss", "share")
track_invalid = tracker("invalid", ROWS, "invalid", "share")
