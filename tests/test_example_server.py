"""examples/server.py, as its own process on loopback."""

import contextlib
import csv
import http.client
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import fastfair as ff

EXAMPLES = Path(__file__).parents[1] / "examples"
COMMAND = [sys.executable, str(EXAMPLES / "server.py"), "--port", "0"]
NEW = [{"id": f"n{number}", "seller": "nova", "kind": "new"} for number in range(6)]

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="terminate() is no SIGTERM there"),
]


@contextlib.contextmanager
def serving(folder):
    command = [*COMMAND, "--state", str(folder / "shop.pickle"), "--budget", "2000"]
    with (
        open(folder / "log", "w") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as server,
    ):
        try:
            line = server.stdout.readline()
            assert line.startswith("Serving on http://127.0.0.1:"), (folder / "log").read_text()

            def ask(path, body=None, status=200):
                port = int(line.rpartition(":")[2])
                with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as client:
                    method = "GET" if body is None else "POST"
                    client.request(method, path, None if body is None else json.dumps(body))
                    reply = client.getresponse()
                    assert reply.status == status
                    return json.load(reply)

            yield ask
        finally:
            server.terminate()
    assert server.returncode == 0


def test_it_takes_items_while_it_serves_and_keeps_its_totals_across_a_restart(tmp_path):
    with open(EXAMPLES / "products.csv") as file:
        items = list(csv.DictReader(file))
    first_scores = {item["id"]: 1 / row for row, item in enumerate(items, start=1)}
    scores = first_scores | {item["id"]: 0 for item in NEW}  # shown only if they are owed it
    with serving(tmp_path) as ask, ThreadPoolExecutor(3) as pool:
        assert "no item 'n0'" in ask("/rank", scores, 400)["error"]
        waiting = [pool.submit(ask, "/rank", first_scores) for _ in range(30)]
        assert [ask("/items", [item])["items"] for item in NEW] == list(range(25, 31))
        replies = [each.result() for each in waiting] + [ask("/rank", scores) for _ in range(40)]
        assert "already in use" in ask("/items", NEW, 400)["error"]
        for path, body in [
            ("/items", {}),
            ("/items", [{}]),
            ("/rank", []),
            ("/rank", {"p01": "x"}),
        ]:
            assert ask(path, body, 400)["error"]
        assert ask("/nothing", status=404)["error"]
        before = ask("/exposure")
    assert before["served"] == 70
    assert before["totals"]["seller"]["nova"] > 5

    with serving(tmp_path) as ask:
        assert ask("/exposure") == before
        replies.append(ask("/rank", scores))
        assert ask("/exposure")["served"] == 71
    orders = [[list(scores).index(id_) for id_ in reply["ids"]] for reply in replies]
    list_rules = ff.read_rules(EXAMPLES / "shop.toml")[:2]
    assert ff.audit(orders, items + NEW, list_rules, n=5).passed

    changed = tmp_path / "rules.toml"
    changed.write_text((EXAMPLES / "shop.toml").read_text().replace("0.5", "0.6"))
    flags = ["--state", str(tmp_path / "shop.pickle"), "--rules", str(changed)]
    refused = subprocess.run([*COMMAND, *flags], capture_output=True, text=True, timeout=120)
    assert (refused.returncode, "other exposure rules" in refused.stderr) == (1, True)
