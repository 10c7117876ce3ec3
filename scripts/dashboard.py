"""Run asv over chosen commits, publish its dashboard, and serve it on loopback.

The page's scripts are installed once with npm; after that it needs no internet access.
"""

import argparse
import contextlib
import functools
import http.server
import re
import shutil
import subprocess
import sys
from pathlib import Path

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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commits", nargs="?", default="main^!", help="a git range (main^!)")
    parser.add_argument("--bench", default=".", help="a pattern for the benchmarks to run")
    parser.add_argument("--no-run", action="store_true", help="publish the results there are")
    parser.add_argument("--port", type=int, default=8000)
    arguments = parser.parse_args()
    if not arguments.no_run:
        asv("machine", "--yes")
        run = "run", "--show-stderr", "--skip-existing-successful", "--bench", arguments.bench
        if asv(*run, arguments.commits):
            print("Some benchmarks failed; publishing the rest.", file=sys.stderr)
    if asv("publish"):
        sys.exit("There is nothing to publish.")
    install_assets()
    page = (SITE / "index.html").read_text()
    page = re.sub(r'(src|href)="(https://[^"]+\.(?:js|css))"', local_copy, page)
    (SITE / "index.html").write_text(re.sub(r' (integrity|crossorigin)="[^"]*"', "", page))

    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=SITE)
    with http.server.ThreadingHTTPServer(("127.0.0.1", arguments.port), handler) as server:
        print(f"Serving http://127.0.0.1:{server.server_port}/ until Ctrl-C", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()


if __name__ == "__main__":
    main()
