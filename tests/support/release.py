"""Running a script against one source tree, whatever else is installed."""

import os
import subprocess
import sys
from pathlib import Path

CURRENT = Path(__file__).parents[2]


def run_against(tree, script, *arguments):
    """Returns what `script`, a file beside this one, printed."""
    # -P keeps the script's own folder off the path.
    command = [sys.executable, "-P", Path(__file__).with_name(script), *arguments]
    path = os.pathsep.join(filter(None, [str(tree), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        command, cwd=tree, env={**os.environ, "PYTHONPATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-4000:]
    return done.stdout
