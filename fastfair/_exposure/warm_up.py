"""Making the exposure kernels ready before any batch or Pacer needs them."""

from .._engine.plan import Options, Plan
from .._kernels.runtime.jit import eagerly
from .._model.catalogue import read_catalogue
from .._model.metrics import Valuation
from .._model.queries import Queries
from .._model.rulebook import Rulebook
from .._model.rules import at_most
from .balancer import Balancer
from .ledger import Ledger
from .rule import exposure, exposure_rules
from .stream import RequestStream


def compile_exposure() -> None:
    """Compile or load them, by a tiny batch with item ids and a list rule, which needs them all."""
    rules = [at_most("group", count=1), exposure("group", 1, at_least=0.5)]
    rulebook = Rulebook(read_catalogue([0, 1], ["group"]), rules, 1)
    plan = Plan(rulebook, Valuation("dcg", 1), Options.read(1, exposure_gap=1))
    with eagerly():
        balancer = Balancer(plan, None)
        queries = Queries.read([[3, 2]], [[0, 1]], None, 2)
        balancer.rank_many(plan, queries, threads=1, progress=False)
        # The list must hold an item with no room under its cap, so the Pacer tries to mend it.
        ledger = Ledger(rulebook.catalogue, exposure_rules([exposure("group", at_most=0)]))
        RequestStream(plan, ledger, requests=0).rank(plan, ledger, queries.chunk(0, 1))
