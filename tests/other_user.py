"""Running Python as a real unprivileged user, which only root can do."""

import os
import shutil
import subprocess
import sys


def python_as_nobody(*arguments, **environment):
    """A function that runs Python as the user nobody, or None where that cannot be done."""
    if os.name != "posix" or os.geteuid() != 0:
        return None
    import pwd

    nobody = pwd.getpwnam("nobody")
    packages = [path for path in sys.path if path.endswith("site-packages")]
    path = os.pathsep.join([environment.pop("PYTHONPATH"), *packages])

    def run(python, *words):
        return subprocess.run(
            [python, "-P", *words],
            user=nobody.pw_uid,
            group=nobody.pw_gid,
            extra_groups=[],
            cwd="/",
            env={"HOME": nobody.pw_dir, "PYTHONPATH": path} | environment,
            capture_output=True,
            text=True,
            check=True,
        )

    # A Python in root's home is closed to others, but the system's may be of the same version.
    system = shutil.which("python{}.{}".format(*sys.version_info), path=os.defpath)
    for python in filter(None, (sys.executable, system)):
        try:
            run(python, "-c", "import numpy, fastfair")
        except (OSError, subprocess.CalledProcessError):
            continue
        return lambda python=python: run(python, *arguments)
    return None
