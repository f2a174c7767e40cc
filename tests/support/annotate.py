"""Runs `bundl annotate` on a project. As a script, it runs one step and is killed at a moment."""

import json
import os
import signal
import sys

from bundl_jax.cli.main import main

HEADER = "file,rater,onset,offset,confidence,reviewed_from,reviewed_to"


class Annotator:
    def __init__(self, folder, capsys):
        self.folder, self.capsys = folder, capsys

    def __call__(self, step, *arguments):
        """Returns what the step printed, as `out` and `err`."""
        self.capsys.readouterr()
        main(["annotate", step, str(self.folder), *map(str, arguments)])
        return self.capsys.readouterr()

    def refusal(self, step, *arguments):
        """The message of a step that must fail."""
        try:
            self(step, *arguments)
        except SystemExit as stop:
            assert stop.code == 2
            return self.capsys.readouterr().err
        raise AssertionError(f"{step} was not refused.")

    def table(self, *rows, name="answers.csv", header=HEADER):
        path = self.folder.parent / name
        path.write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
        return path

    def submit(self, *rows, flags=()):
        return self("submit", self.table(*rows), *flags)

    def status(self, *fields):
        status = json.loads(self("status", "--json").out)
        return tuple(status[field] for field in fields) if fields else status

    def content(self):
        files = (path for path in self.folder.rglob("*") if path.is_file())
        return {path: path.read_bytes() for path in files if path.name != ".lock"}


def _kill_at(moment):
    def die(*args, **kwargs):
        os.kill(os.getpid(), signal.SIGKILL)

    if moment == "writing labels":
        os.fsync = die
    elif moment == "saving the head":
        from bundl_jax.training import saved_network

        saved_network.write_json = die


if __name__ == "__main__":
    _kill_at(sys.argv[1])
    main(["annotate", *sys.argv[2:]])
    assert sys.argv[1] != "never, and without JAX" or "jax" not in sys.modules
