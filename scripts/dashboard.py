"""Run asv over chosen commits, publish its dashboard, and serve it on loopback.

The page's scripts are installed once with npm; after that it needs no internet access.
"""

import argparse
import contextlib
import functools
import http.server
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlencode

BENCHMARKS = Path(__file__).parents[1] / "asv_benchmarks"
SITE, ASSETS = BENCHMARKS / ".asv" / "html", BENCHMARKS / ".asv" / "assets"
PACKAGES = [
    "jquery@3.3.1",
    "jquery.flot@0.8.3",
    "flot-orderbars@1.0.0",
    "stupid-table-plugin@1.1.3",
    "blueimp-md5@2.19.0",
    "bootstrap@3.1.1",
]


def asv(*arguments):
    return subprocess.run([sys.executable, "-m", "asv", *arguments], cwd=BENCHMARKS).returncode


def install_assets():
    modules = ASSETS / "node_modules"
    if not all((modules / package.partition("@")[0]).exists() for package in PACKAGES):
        if not (npm := shutil.which("npm")):
            sys.exit("The dashboard's scripts are installed with npm. Install Node.js first.")
        options = "--ignore-scripts", "--no-audit", "--no-fund", "--prefix", ASSETS
        subprocess.run([npm, "install", *options, *PACKAGES], check=True)
    shutil.copytree(modules, SITE / "assets", dirs_exist_ok=True)


def local_copy(match):
    """The installed file of the same name as a remote one, minified or not, less any version."""
    name = re.sub(r"-[\d.]+(?=\.min)", "", match[2].rpartition("/")[2])
    for candidate in (name, name.replace(".min.", ".")):
        if found := sorted((SITE / "assets").rglob(candidate), key=lambda path: len(path.parts)):
            return f'{match[1]}="{found[0].relative_to(SITE).as_posix()}"'
    sys.exit(f"asv's page loads {name}, which none of {', '.join(PACKAGES)} holds.")


def drop_unmeasured():
    """Keep only the benchmarks that have results, and return them. The rest would be blank."""
    path = SITE / "index.json"
    index = json.loads(path.read_text())
    measured = {graph.stem for graph in (SITE / "graphs" / "summary").glob("*.json")}
    index["benchmarks"] = {name: it for name, it in index["benchmarks"].items() if name in measured}
    path.write_text(json.dumps(index))
    return index["benchmarks"]


def scaling_links(benchmarks):
    """Links that plot each solver against a size. asv's own plot a few against the commits."""
    links = []
    for name, benchmark in benchmarks.items():
        if name.startswith("scaling."):
            size = benchmark["param_names"][0]
            view = {"x-axis": size, "y-axis-scale": "log"}
            for parameter, values in zip(
                benchmark["param_names"], benchmark["params"], strict=True
            ):
                view[f"p-{parameter}"] = values
            text = size if links else f"Scaling in {size}"
            links.append(f'<a href="#{name}?{urlencode(view, doseq=True)}">{text}</a>')
    return "".join(f"<li>{link}</li>" for link in links)


def mend_pages(benchmarks):
    page = (SITE / "index.html").read_text()
    page = re.sub(r'(src|href)="(https://[^"]+\.(?:js|css))"', local_copy, page)
    page = re.sub(r' (integrity|crossorigin)="[^"]*"', "", page)
    title = '<li id="nav-li-graphdisplay">'
    page = page.replace(title, scaling_links(benchmarks) + title, 1)
    # The list gives each benchmark's latest value, where the grid gives only its trend.
    open_on_list = '<script>location.hash ||= "#/summarylist"</script>'
    (SITE / "index.html").write_text(page.replace("<head>", f"<head>{open_on_list}", 1))

    # One commit makes no line, so the grid's tiles must draw its point.
    grid = SITE / "summarygrid.js"
    grid.write_text(grid.read_text().replace("series: {", "series: {points: {show: true},", 1))


def run_benchmarks(arguments):
    asv("machine", "--yes")
    if arguments.here:
        head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=BENCHMARKS, text=True)
        which = "--python=same", "--set-commit-hash", head.strip()
    else:
        which = "--skip-existing-successful", arguments.commits
    if asv("run", "--show-stderr", "--bench", arguments.bench, *which):
        print("Some benchmarks failed; publishing the rest.", file=sys.stderr)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("commits", nargs="?", default="main^!", help="a git range (main^!)")
    which.add_argument("--here", action="store_true", help="time the installed copy, as HEAD")
    which.add_argument("--no-run", action="store_true", help="publish the results there are")
    parser.add_argument("--bench", default=".", help="a pattern for the benchmarks to run")
    parser.add_argument("--port", type=int, default=8000)
    arguments = parser.parse_args()
    if not arguments.no_run:
        run_benchmarks(arguments)
    if asv("publish"):
        sys.exit("There is nothing to publish.")
    install_assets()
    mend_pages(drop_unmeasured())

    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=SITE)
    with http.server.ThreadingHTTPServer(("127.0.0.1", arguments.port), handler) as server:
        print(f"Serving http://127.0.0.1:{server.server_port}/ until Ctrl-C", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()


if __name__ == "__main__":
    main()
