"""`bundl download`: fetch a public corpus from its publisher."""

import argparse
import shlex
import shutil
from pathlib import Path

from rich.filesize import decimal

from bundl_jax.data.download import PUBLICATIONS, Plan, download, plan_download
from bundl_jax.errors import UserError, look_up, require


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("corpus", metavar="CORPUS", help=", ".join(PUBLICATIONS))
    add("--to", type=Path, required=True, metavar="DIR", help="the corpus's own folder")
    add("--subjects", nargs="+", metavar="NAME", help="such as chb01 chb02, or 1,2 (default: all)")
    add("--seizures-only", action="store_true", help="only the recordings that have a seizure")
    add("--dry-run", "--dry_run", action="store_true", help="give the size and terms, and stop")
    add("--mirror", metavar="URL", help="a server with the publisher's layout, to use instead")


def run(args: argparse.Namespace) -> None:
    publication = look_up("corpus", args.corpus, PUBLICATIONS)
    subjects = " ".join(args.subjects or ()).replace(",", " ").split()
    require(bool(subjects) or not args.subjects, "--subjects", args.subjects, "names or numbers")
    folder = args.to.expanduser()
    print(f"{publication.title}\nLicence: {publication.licence}\nCite:")
    print(*(f"- {citation}" for citation in publication.citations), sep="\n", flush=True)

    plan = plan_download(args.corpus, folder, subjects, args.seizures_only, args.mirror)
    print(_summary(plan), flush=True)
    if args.dry_run:
        return
    if plan.missing:
        _check_room(folder, plan.n_bytes)
        download(plan.missing, folder)
    print(f"Every chosen file has its checksum. Next: bundl inspect {shlex.quote(str(folder))}")


def _summary(plan: Plan) -> str:
    files = plan.present + plan.missing
    size = decimal(plan.n_bytes)
    if unknown := sum(file.n_bytes is None for file in plan.missing):
        size += f", and {unknown} file(s) of unknown size"
    return (
        f"Files: {len(files)}, of which recordings: {sum(file.is_signal for file in files)}. "
        f"Already there: {len(plan.present)}. To download: {size}."
    )


def _check_room(folder: Path, n_bytes: int) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if (free := shutil.disk_usage(existing).free) < n_bytes:
        raise UserError(
            f"{folder} has room for only {decimal(free)}. Choose another --to, or take less with "
            "--subjects or --seizures-only."
        )
