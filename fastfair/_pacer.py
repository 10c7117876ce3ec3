"""Keeping exposure rules over a stream of requests."""

import threading
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from ._exposure.ledger import Ledger
from ._exposure.stream import RequestStream
from ._kernels.runtime.jit import eagerly
from ._model.numbers import whole_number
from ._model.queries import single_query
from ._model.targets import QueryTargets
from ._ranker import Ranker
from ._results import Exposure, Ranking

_STORED_FORMAT = 2


def _ledger_of(ranker: Ranker) -> Ledger:
    if not isinstance(ranker, Ranker):
        raise TypeError(
            f"a Pacer takes a Ranker, not a {type(ranker).__name__}; "
            "make one with Ranker(groups, rules, n)"
        )
    balancer = ranker._engine.balancer
    if balancer is None:
        raise ValueError(
            "this Ranker has no exposure rule for a Pacer to keep; add one to its rules, such "
            "as exposure('seller', at_least=0.5, unit='parity'), or call its own rank()"
        )
    return balancer.ledger


class Pacer:
    """Serves requests one at a time, and keeps a Ranker's exposure rules over all of them.

    A group that is behind goes first whenever it is among the candidates, and one at its cap is
    left out whenever the list's own rules allow. Traffic that makes a bound impossible is no
    error: `exposure.violations` lists what is missed. The same requests in the same order give the
    same lists. Totals are kept by label, so a request may bring another Ranker, on a catalogue that
    has grown. Threads may share a Pacer, and it pickles with its totals.

    Args:
        ranker: It has the `exposure` rules, and any others.
        requests: After how many requests the bounds must hold, as in a batch of those. Later ones
            are still served. Without it, bounds in "share" and "parity" hold at every moment, to
            within a few positions.

    Raises:
        TypeError: `ranker` is not a `Ranker`.
        ValueError: It has no exposure rule, or one in "weight" without `requests`.

    >>> rule = ff.exposure("group", "b", at_least=1, unit="weight")
    >>> pacer = ff.Pacer(ff.Ranker(["a", "b"], rule, n=1), requests=3)
    >>> [int(pacer.rank([9, 1]).order[0]) for _ in range(3)].count(1)
    1
    """

    def __init__(self, ranker: Ranker, requests: int | None = None) -> None:
        self._ledger = _ledger_of(ranker)
        self._ranker = ranker
        self._lock = threading.Lock()
        self._requests = None if requests is None else whole_number("requests", requests, least=1)
        self._stream = RequestStream(ranker._engine.plan, self._ledger, self._requests or 0)
        self._compiles_next = ranker._engine._compiles_next

    def rank(
        self,
        scores: ArrayLike,
        items: ArrayLike | None = None,
        *,
        pinned: ArrayLike | None = None,
        n: int | None = None,
        targets: Mapping[Any, Any] | None = None,
        ranker: Ranker | None = None,
    ) -> Ranking:
        """Rank one request, and add its list to the totals. One that raises changes nothing.

        Args:
            scores: Shape (catalogue,), or (c,) with `items`. Higher is better; -inf excludes.
            items: Shape (c,): each score's catalogue row, or -1 for padding.
            pinned: The catalogue row to hold at each position from the first, or -1 to leave it
                free. Pins count toward the totals.
            n: In place of the Ranker's, for this request.
            targets: By attribute, shares by label, in place of those of its `proportional` rule.
            ranker: In place of the Pacer's own, for this request. It must have the same exposure
                rules, and may differ in its catalogue, list rules, `n` and policy. A share or
                parity is owed request by request, by the catalogue of each.

        Returns:
            A list that keeps the Ranker's other rules, under its `on_infeasible`. The `value` is
            in your scores, and no list under those rules is worth more than the `bound`. Its status
            is FEASIBLE, not OPTIMAL, where exposure may have cost it something.

        Raises:
            ValueError: The input is bad, or `ranker` has other exposure rules.
            InfeasibleError: Under "raise", the list's own rules cannot all hold.
            UndecidedError: Under "raise", time ran out with no list.
        """
        if ranker is None:
            ranker = self._ranker
            ledger = self._ledger
        else:
            ledger = _ledger_of(ranker)
        shares = None if targets is None else QueryTargets.read(targets, None)
        plan = ranker._plan if n is None and shares is None else ranker._engine_for(n, shares).plan
        query = single_query(scores, items, pinned, ledger.size, plan.options.n)
        if shares:
            query = query._replace(targets=shares.chunk(0, 1))
        with self._lock:
            if self._compiles_next:
                self._compiles_next = False
                with eagerly():
                    return self._stream.rank(plan, ledger, query)
            return self._stream.rank(plan, ledger, query)

    @property
    def exposure(self) -> Exposure:
        """How the requests so far stand with the exposure rules, as if they were one batch.

        So a floor in weights is among the `violations` until it is reached. The `bound` is true,
        but loose; `Ranker.rank_batch` on the logged requests gives the best value in hindsight.
        The `prices` are by the rows of the last request's catalogue; after loading, of its own.
        """
        with self._lock:
            return self._stream.exposure()

    @property
    def served(self) -> int:
        """How many requests have been ranked."""
        return self._stream.served

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            state = {"format": _STORED_FORMAT, "ranker": self._ranker, "requests": self._requests}
            return state | self._stream.store()

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _STORED_FORMAT:
            raise ValueError("this was stored by a later fastfair; upgrade to open it")
        Pacer.__init__(self, state["ranker"], state["requests"])
        self._stream.restore(state)

    def __repr__(self) -> str:
        return f"Pacer({self._ranker!r}, requests={self._requests}, served={self.served})"
