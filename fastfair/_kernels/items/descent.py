"""The depth-first search down the list, among the lists that could pass a threshold (§20).

A *node* is a start of a list. Its bound is the prices paid back, plus its items' profits, less what
the closed prefixes' prices paid back for room left unused, plus each chain's value to go.
Children are tried best bound first. A memo keeps what was learnt below each state, since the same
items in another order leave the same choices.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Flags, Floats, Int32s, Int64s
from ..boundary import STATES, WORK
from ..runtime.budget import spend, stopped
from ..runtime.intrinsics import integer, mix, take
from ..runtime.jit import inline, vectorised
from .chains import CHAINS, LINKS, WATCHED, WINDOWS, Chains
from .pool import Pool
from .prices import PAID_BACK, Prices
from .rows import LENGTH_ROW, ROWS, Rows

_BITS = 62  # of a word of a key
_MOST_WORDS = 8
_MEMO_SLOTS = 2**13
# A key's first word has a byte for the chain at each of the last few positions.
_MOST_CHAINS = 256
_MOST_RECALLED = 7
_NO_SLOT = -1


class Path(NamedTuple):
    """The node in hand and those above it, by depth."""

    link: Int32s  # the child taken
    skipped_from: Int32s  # where that child's chain stood before
    value: Floats
    reduced: Floats  # the bound, without the values to go
    reached: Floats  # the greatest value or bound found below it so far
    detours: Int32s  # the children passed over, on the way here and at this depth
    next_child: Int32s
    last_child: Int32s  # one past the last
    key: Int64s  # (depths, words): the history, and then a bit for each link taken
    slot: Int32s  # in the memo


class Descent(NamedTuple):
    path: Path
    child: Int32s  # a stack of links
    child_bound: Floats
    child_reduced: Floats
    head: Int32s  # by chain: its best link that is neither taken nor skipped
    is_taken: Flags  # by link
    load: Floats  # by row: its total in the open span
    memo_key: Int64s  # the slots' keys, end to end
    memo_to_go: Floats  # by slot: the most that the rest of the list can earn
    memo_is_set: Flags
    best: Int32s  # by position: the item of the best list so far


class Goal(NamedTuple):
    threshold: float  # only lists worth more are of interest
    margin: float  # a list found raises the threshold to this much above its value
    detours: int  # how many better children a list may pass over, in all
    least_work: int  # the search stops when the work left falls below this


@inline
def new_descent(rows: int, items: int, n: int, arena: Arena) -> Descent:
    path = Path(
        link=take(arena, n, np.int32),
        skipped_from=take(arena, n, np.int32),
        value=take(arena, n + 1, np.float64),
        reduced=take(arena, n + 1, np.float64),
        reached=take(arena, n + 1, np.float64),
        detours=take(arena, n + 1, np.int32),
        next_child=take(arena, n + 1, np.int32),
        last_child=take(arena, n + 1, np.int32),
        key=take(arena, (n + 1, _MOST_WORDS), np.int64),
        slot=take(arena, n + 1, np.int32),
    )
    return Descent(
        path=path,
        child=take(arena, n * items, np.int32),
        child_bound=take(arena, n * items, np.float64),
        child_reduced=take(arena, n * items, np.float64),
        head=take(arena, items, np.int32),
        is_taken=take(arena, 2 * items, np.int8),
        load=take(arena, rows, np.float64),
        memo_key=take(arena, _MEMO_SLOTS * _MOST_WORDS, np.int64),
        memo_to_go=take(arena, _MEMO_SLOTS, np.float64),
        memo_is_set=take(arena, _MEMO_SLOTS, np.int8),
        best=take(arena, n, np.int32),
    )


@inline
def _allows(link: int, depth: int, due: int, rows: Rows, chains: Chains, load: Floats) -> bool:
    """Whether a link at this position keeps its caps, and meets all the floors that are due."""
    tables = rows.tables
    for entry in range(chains.start[link], chains.start[link + 1]):
        row = chains.row[entry]
        table = rows.table[row]
        if depth >= tables.origin[table]:
            after = load[row] + chains.amount[entry]
            least = tables.least_load[table, depth + 1]
            if after > tables.most_load[table, depth + 1] or after < least:
                return False
            due -= int(load[row] < least)
    return due == 0


@inline
def _count(link: int, depth: int, sign: float, rows: Rows, chains: Chains, load: Floats) -> None:
    """Add a link to the totals and loads, or with a sign of -1 take it off."""
    for entry in range(chains.start[link], chains.start[link + 1]):
        row = chains.row[entry]
        chains.total[row] += sign * chains.amount[entry]
        if depth >= rows.tables.origin[rows.table[row]]:
            load[row] += sign * chains.amount[entry]


@inline
def _slide_windows(depth: int, sign: float, rows: Rows, chains: Chains, descent: Descent) -> None:
    """Take off the links that leave a window as it reaches this position, or put them back."""
    for window in chains.windows[: chains.used[WINDOWS]]:
        if window <= depth:
            link = descent.path.link[depth - window]
            for entry in range(chains.start[link], chains.start[link + 1]):
                row = chains.row[entry]
                if rows.tables.window[rows.table[row]] == window:
                    descent.load[row] -= sign * chains.amount[entry]


@inline
def _unused_room(depth: int, prices: Prices, chains: Chains) -> float:
    """What the next prefix's prices pay back for the room that the list leaves so far."""
    paid = 0.0
    for term in range(prices.start[depth + 1], prices.start[depth + 2]):
        row = prices.row[term]
        total = 1.0 * depth if row == LENGTH_ROW else chains.total[row]
        paid += prices.price[term] * (prices.bound[term] - total)
    return paid


@inline
def _push(link: int, bound: float, reduced: float, first: int, size: int, descent: Descent) -> None:
    """Put a child among its siblings, which are in falling order of bound."""
    while size > first and descent.child_bound[size - 1] < bound:
        descent.child[size] = descent.child[size - 1]
        descent.child_bound[size] = descent.child_bound[size - 1]
        descent.child_reduced[size] = descent.child_reduced[size - 1]
        size -= 1
    descent.child[size] = link
    descent.child_bound[size] = bound
    descent.child_reduced[size] = reduced


@inline
def _sum_to_go(depth: int, chains: Chains, descent: Descent) -> tuple[float, int, int]:
    """The chains' values to go after this position, and the range of those that may take it.

    A chain that would be left without room for its reserved links must take it. Its value to go
    is then left out of the sum.
    """
    total = 0.0
    first = 0
    stop = integer(chains.used[CHAINS])
    for chain in range(chains.used[CHAINS]):
        to_go = chains.to_go[descent.head[chain], depth + 1]
        if to_go > -np.inf:
            total += to_go
        else:  # a second such chain leaves the range empty
            first = chain
            stop = min(stop, chain + 1)
    return total, first, stop


@inline
def _expand(
    depth: int,
    threshold: float,
    rows: Rows,
    pool: Pool,
    prices: Prices,
    chains: Chains,
    descent: Descent,
) -> int:
    """List the children that keep the bounds and pass the threshold. Returns the steps taken."""
    path = descent.path
    load = descent.load
    is_last = depth + 1 == len(pool.pin_at)
    due = 0
    for row in chains.watched[: chains.used[WATCHED]]:
        due += int(load[row] < rows.tables.least_load[rows.table[row], depth + 1])
    closed = path.reduced[depth] - _unused_room(depth, prices, chains)
    all_to_go, first_chain, stop_chain = _sum_to_go(depth, chains, descent)

    first = integer(path.last_child[depth - 1]) if depth > 0 else 0
    size = first
    steps = 20 + 2 * chains.used[CHAINS] + chains.used[WATCHED]
    reached = -np.inf
    step = prices.weight[depth] - prices.weight[depth + 1]
    pin = integer(pool.pin_at[depth])
    if pin >= 0:
        stop_chain = 0
        if _allows(pin, depth, due, rows, chains, load):
            # The pin's profit is counted already. It gets only the closing prefix's prices back.
            reduced = closed + prices.profit[pin, depth + 1] - prices.profit[pin, depth]
            bound = path.value[depth] if is_last else reduced + all_to_go
            _push(pin, bound, reduced, first, size, descent)
            size += 1

    for chain in range(first_chain, stop_chain):
        link = integer(descent.head[chain])
        others = all_to_go
        if chains.to_go[link, depth + 1] > -np.inf:
            others -= chains.to_go[link, depth + 1]
        so_far = path.value[depth] if is_last else closed + others
        while True:
            rest_of_chain = so_far + chains.if_taken[link, depth]
            if rest_of_chain <= threshold:
                reached = max(reached, rest_of_chain)
                break

            # An item that fills room in the closing prefix gets that prefix's prices back.
            item = chains.item[link]
            profit = step * pool.gain[item] + prices.profit[item, depth + 1]
            bound = so_far + (profit + chains.to_go[link + 1, depth + 1])
            needs = chains.needs[link]
            is_next = needs < 0 or descent.is_taken[needs] != 0
            steps += 5
            if bound <= threshold:
                reached = max(reached, bound)
            elif is_next and _allows(link, depth, due, rows, chains, load):
                _push(link, bound, closed + profit, first, size, descent)
                size += 1
            if chains.is_reserved[link] or not chains.may_skip[chain]:
                break
            link += 1

    path.next_child[depth] = first
    path.last_child[depth] = size
    path.reached[depth] = reached
    return steps


@inline
def _find_slot(link: int, depth: int, words: int, chains: Chains, path: Path) -> int:
    """Write the key of a child's state, and return its slot in the memo, or _NO_SLOT."""
    key = path.key[depth + 1]
    for word in range(1, words):
        key[word] = path.key[depth, word]
    key[1 + link // _BITS] |= 1 << link % _BITS
    recalled = integer(chains.recall[depth + 1])
    if recalled > _MOST_RECALLED:
        return _NO_SLOT
    history = 0
    for earlier in path.link[depth + 1 - recalled : depth + 1]:
        history = history << 8 | integer(chains.chain[earlier])
    key[0] = history

    code = 0
    for word in range(words):
        code = mix(code, key[word])
    return mix(code, 0) & _MEMO_SLOTS - 1


@inline
def _is_remembered(slot: int, words: int, key: Int64s, descent: Descent) -> bool:
    if slot == _NO_SLOT or not descent.memo_is_set[slot]:
        return False
    is_same = True
    for word in range(words):
        is_same &= descent.memo_key[slot * words + word] == key[word]
    return is_same


@inline
def _remember(depth: int, words: int, reached: float, descent: Descent) -> None:
    slot = descent.path.slot[depth]
    if slot != _NO_SLOT:
        for word in range(words):
            descent.memo_key[slot * words + word] = descent.path.key[depth, word]
        descent.memo_to_go[slot] = reached - descent.path.value[depth]
        descent.memo_is_set[slot] = True


@inline
def _start(rows: Rows, prices: Prices, chains: Chains, descent: Descent) -> int:
    """Stand at the empty list. Returns how many words a key takes, or 0 if there is no memo."""
    path = descent.path
    for chain in range(chains.used[CHAINS]):
        descent.head[chain] = chains.first[chain]
    for row in range(rows.used[ROWS]):
        descent.load[row] = chains.total[row]
    descent.is_taken[: chains.used[LINKS]] = False
    path.value[0] = 0.0
    path.reduced[0] = prices.totals[PAID_BACK]
    path.key[0] = 0
    path.detours[0] = 0
    path.slot[0] = _NO_SLOT

    # One chain reaches each set of items in one order only.
    words = 2 + integer(chains.used[LINKS]) // _BITS
    if not 1 < chains.used[CHAINS] <= _MOST_CHAINS or words > _MOST_WORDS:
        return 0
    descent.memo_is_set[:] = False
    return words


@vectorised
def descend(
    goal: Goal,
    rows: Rows,
    pool: Pool,
    prices: Prices,
    chains: Chains,
    descent: Descent,
    control: Int64s,
) -> tuple[bool, float]:
    """Search the lists of a layout, and leave the best that passes the threshold in `descent.best`.

    Returns whether there was one, and a bound on all those lists, which is inf if work ran out.
    """
    path = descent.path
    n = len(pool.pin_at)
    words = _start(rows, prices, chains, descent)
    threshold = goal.threshold
    has_found = False
    depth = 0
    is_new = True
    while True:
        if is_new:
            control[STATES] += 1
            steps = _expand(depth, threshold, rows, pool, prices, chains, descent)
            spend(control, steps)
            if control[WORK] < goal.least_work or stopped(control):
                return has_found, np.inf
            is_new = False

        # With no child left to try, go back up, and tell the parent what was reached.
        child = integer(path.next_child[depth])
        has_child = child < path.last_child[depth]
        may_try = has_child and path.detours[depth] <= goal.detours
        if not may_try or descent.child_bound[child] <= threshold:
            reached = path.reached[depth]
            if has_child:
                reached = max(reached, descent.child_bound[child])
            if depth == 0:
                return has_found, reached
            _remember(depth, words, reached, descent)
            _slide_windows(depth, -1.0, rows, chains, descent)
            depth -= 1
            link = integer(path.link[depth])
            _count(link, depth, -1.0, rows, chains, descent.load)
            descent.is_taken[link] = False
            descent.head[chains.chain[link]] = path.skipped_from[depth]
            path.reached[depth] = max(path.reached[depth], reached)
            continue

        # At the last position, a child's bound is the whole list's value.
        path.next_child[depth] += 1
        path.detours[depth + 1] = path.detours[depth]
        path.detours[depth] += 1
        link = integer(descent.child[child])
        path.link[depth] = link
        if depth + 1 == n:
            for position in range(n):
                descent.best[position] = chains.item[path.link[position]]
            has_found = True
            threshold = descent.child_bound[child] + goal.margin
            path.reached[depth] = max(path.reached[depth], descent.child_bound[child])
            continue

        value = path.value[depth] + prices.weight[depth] * pool.gain[chains.item[link]]
        slot = _find_slot(link, depth, words, chains, path) if words else _NO_SLOT
        if _is_remembered(slot, words, path.key[depth + 1], descent):
            bound = value + descent.memo_to_go[slot]
            if bound <= threshold:
                path.reached[depth] = max(path.reached[depth], bound)
                control[WORK] -= 8
                continue

        # Go down.
        chain = chains.chain[link]
        path.skipped_from[depth] = descent.head[chain]
        if pool.pin_at[depth] < 0:
            descent.head[chain] = link + 1
        descent.is_taken[link] = True
        _count(link, depth, 1.0, rows, chains, descent.load)
        depth += 1
        _slide_windows(depth, 1.0, rows, chains, descent)
        path.value[depth] = value
        path.reduced[depth] = descent.child_reduced[child]
        path.slot[depth] = slot
        is_new = True
