"""A small ranking server, on the standard library and loopback.

    python examples/server.py --state shop.pickle

    POST /rank      {"p01": 0.9, "p02": 0.7, ...}   scores by id; the reply has the ranked ids
    POST /items     [{"id": "p99", "seller": "nova", "kind": "new"}, ...]
    GET  /exposure  how each seller stands

It reads its rules from a file, takes new items while it serves, and keeps them and the Pacer's
totals across a restart. It has no authentication. Loading a pickle runs code, so keep the state
file where only you can write.
"""

import argparse
import contextlib
import csv
import json
import os
import pickle
import signal
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, NamedTuple

import fastfair as ff

HERE = Path(__file__).parent
SAVE_SECONDS = 10  # a crash loses at most this much of the totals
LARGEST_BODY = 10_000_000


class Shelf(NamedTuple):
    """What a request needs. It never changes, so a request that holds one needs no lock."""

    ids: list[str]
    row_of: dict[str, int]
    catalogue: ff.Catalogue
    ranker: ff.Ranker


def split_items(items: Any) -> tuple[list[str], list[dict[str, Any]]]:
    """The items' ids, and their attributes."""
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise ValueError("send a list of items, each an object")
    if not all(isinstance(item.get("id"), str) for item in items):
        raise ValueError("each item needs an id, as text")
    attributes = [{name: item[name] for name in item if name != "id"} for item in items]
    return [item["id"] for item in items], attributes


class Shop:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.rules = ff.read_rules(options.rules)
        self.exposure_rules = [rule for rule in self.rules if rule.to_dict()["rule"] == "exposure"]
        self.writing = threading.Lock()  # for adding and saving; ranking never waits for it
        if options.state.exists():
            ids, catalogue, self.pacer, saved_rules = pickle.loads(options.state.read_bytes())
            if saved_rules != self.exposure_rules:
                raise ValueError(f"{options.state} has totals under other exposure rules")
            self.shelf = self.stock(ids, catalogue)
        else:
            with open(options.items, newline="", encoding="utf-8") as file:
                ids, attributes = split_items(list(csv.DictReader(file)))
            self.shelf = self.stock(ids, ff.Catalogue(attributes))
            self.pacer = ff.Pacer(self.shelf.ranker)
        self.shelf.ranker.warm_up()  # so that no request waits for the compiler
        self.save()

    def stock(self, ids: list[str], catalogue: ff.Catalogue) -> Shelf:
        row_of = {id_: row for row, id_ in enumerate(ids)}
        if len(row_of) < len(ids):
            raise ValueError("an id is already in use")
        # The search gets half of the budget. "defer" gives a list even if the rules clash.
        seconds = self.options.budget / 1000 / 2
        ranker = ff.Ranker(
            catalogue, self.rules, self.options.n, time_limit=seconds, on_infeasible="defer"
        )
        return Shelf(ids, row_of, catalogue, ranker)

    def add(self, items: Any) -> dict[str, Any]:
        ids, attributes = split_items(items)
        with self.writing:
            old = self.shelf
            self.shelf = self.stock(old.ids + ids, old.catalogue.extend(attributes))
        self.save()
        return {"items": len(self.shelf.ids)}

    def rank(self, scores: Any) -> dict[str, Any]:
        started = time.perf_counter()
        shelf = self.shelf  # once, as another thread may replace it
        if not isinstance(scores, dict):
            raise ValueError("send an object of scores by id")
        if unknown := [id_ for id_ in scores if id_ not in shelf.row_of]:
            raise ValueError(f"there is no item {unknown[0]!r}")
        rows = [shelf.row_of[id_] for id_ in scores]
        ranking = self.pacer.rank(list(scores.values()), rows, ranker=shelf.ranker)
        return {
            "ids": [shelf.ids[row] for row in ranking.order],
            "status": ranking.status.name,
            "milliseconds": round(1000 * (time.perf_counter() - started), 3),
        }

    def standing(self) -> dict[str, Any]:
        exposure = self.pacer.exposure
        missed = [violation._asdict() for violation in exposure.violations]
        return {"served": self.pacer.served, "totals": exposure.totals, "missed": missed}

    def save(self) -> None:
        """The new file replaces the old one whole, so a crash leaves one or the other."""
        with self.writing:
            state = self.shelf.ids, self.shelf.catalogue, self.pacer, self.exposure_rules
            draft = self.options.state.with_name(self.options.state.name + ".new")
            with open(draft, "wb") as file:
                pickle.dump(state, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.options.state)


class Server(ThreadingHTTPServer):
    daemon_threads = False  # so that closing waits for the requests under way

    def __init__(self, shop: Shop, port: int) -> None:
        super().__init__(("127.0.0.1", port), Handler)
        self.shop = shop


class Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 5  # seconds that a silent client may hold a thread

    def do_GET(self) -> None:
        if self.path == "/exposure":
            self.reply(HTTPStatus.OK, self.server.shop.standing())
        else:
            self.reply(HTTPStatus.NOT_FOUND, {"error": "GET takes /exposure"})

    def do_POST(self) -> None:
        shop = self.server.shop
        action = {"/rank": shop.rank, "/items": shop.add}.get(self.path)
        if action is None:
            self.reply(HTTPStatus.NOT_FOUND, {"error": "POST takes /rank or /items"})
            return
        try:
            answer = action(self.read_body())
        except (ValueError, RecursionError) as error:
            self.reply(HTTPStatus.BAD_REQUEST, {"error": str(error)})
        else:
            self.reply(HTTPStatus.OK, answer)

    def read_body(self) -> Any:
        size = int(self.headers.get("Content-Length", 0))
        if not 0 < size <= LARGEST_BODY:
            raise ValueError(f"send a body of JSON, of at most {LARGEST_BODY:,} bytes")
        return json.loads(self.rfile.read(size))

    def reply(self, status: HTTPStatus, answer: dict[str, Any]) -> None:
        body = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def main() -> None:
    parser = argparse.ArgumentParser(description="Serve rankings on 127.0.0.1.")
    parser.add_argument("--state", type=Path, required=True, help="where to keep items and totals")
    parser.add_argument("--rules", default=HERE / "shop.toml", help="read at every start")
    parser.add_argument("--items", default=HERE / "products.csv", help="read at the first start")
    parser.add_argument("-n", type=int, default=5, help="the length of a list")
    parser.add_argument("--budget", type=float, default=20, help="milliseconds for a request")
    parser.add_argument("--port", type=int, default=8000, help="0 takes any free port")
    options = parser.parse_args()
    try:
        shop = Shop(options)
        server = Server(shop, options.port)
    except (ValueError, OSError) as error:
        parser.exit(1, f"error: {error}\n")

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it stops as Ctrl-C does
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt):
        print(f"Serving on http://127.0.0.1:{server.server_port}", flush=True)
        while True:
            time.sleep(SAVE_SECONDS)
            shop.save()
    server.shutdown()
    server.server_close()
    shop.save()


if __name__ == "__main__":
    main()
