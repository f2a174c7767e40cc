"""The experiment from start to finish: run what is missing, and report."""

import functools
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import jax

from bundl_jax.annotation.swav.windows import require_normalized
from bundl_jax.reporting.copilot.report import build_copilot_report
from bundl_jax.reporting.quantities import counted
from bundl_jax.sweep.claim import claim
from bundl_jax.sweep.copilot.pretrained import Pretrained
from bundl_jax.sweep.copilot.protocol import read_protocol
from bundl_jax.sweep.copilot.references import stored_rows
from bundl_jax.sweep.copilot.rounds import round_path, run_rounds
from bundl_jax.sweep.copilot.tables import write_tables
from bundl_jax.sweep.copilot.trial import Trial
from bundl_jax.sweep.corpus import Data
from bundl_jax.sweep.montage import with_chosen_montage
from bundl_jax.sweep.provenance import Inputs, check_compatible, record
from bundl_jax.sweep.settings import CorpusSettings, Fields
from bundl_jax.sweep.unused_fields import check_data_fields
from bundl_jax.training.devices import describe_devices
from bundl_jax.training.hosts import together
from bundl_jax.workdir import WITHOUT_PRETRAINING, Workdir

logger = logging.getLogger(__name__)

T = TypeVar("T")


class Copilot:
    """Building one reads the annotations and checks the settings; it writes nothing."""

    def __init__(self, fields: Fields, workdir: Workdir) -> None:
        fields, corpus = with_chosen_montage(fields, None)
        self.fields, self.workdir = fields, workdir
        self.protocol = read_protocol(fields)
        crop_statistics = workdir.began_as_version() == 1
        self.data = Data(CorpusSettings.of(fields), corpus=corpus, crop_statistics=crop_statistics)
        self.data.opinions.require_seizure(self.data.name)
        self._unread = check_data_fields(fields, [self.data])
        self.pretrained = Pretrained(self.data, workdir) if self.protocol.uses_spectral else None
        self.trials = [
            Trial(self.protocol, self.data, seed, workdir, self.pretrained)
            for seed in self.protocol.seeds
        ]
        self._inputs = Inputs({"data": self.data.fingerprint}, {"data": self.data.label_digests})
        check_compatible(workdir, fields, self._inputs, unread=self._unread)

    def describe(self) -> str:
        self.data.check_headers()
        protocol, first, swav = self.protocol, self.trials[0], self.protocol.swav
        lines = [f"Data: {self.data.name}, as seed {first.seed} splits it"]
        for part, chosen in first.split.items():
            patients = counted(len({first.recordings[i].subject for i in chosen}), "patient")
            seconds = first.count_windows(part) * self.data.preprocessing.step_s
            lines.append(
                f"  {part}: {seconds:,.0f} s, {counted(len(chosen), 'recording')}, {patients}"
            )
        windows = first.count_windows("pool")
        steps = swav.epochs * max(
            1, min(swav.windows_per_epoch or windows, windows) // swav.batch_size
        )
        total = len(self.trials) * len(protocol.strategies) * (protocol.rounds + 1)
        shares = (
            f"{100 * protocol.first_share:g}% to {100 * protocol.share_after(protocol.rounds):g}%"
        )
        lines += [
            f"Seeds: {', '.join(map(str, protocol.seeds))}",
            f"Strategies: {', '.join(protocol.strategies)}",
            f"Rounds: 0 to {protocol.rounds}, with {shares} of the pool labelled; "
            f"{self._missing_rounds()} of {total} are still to run",
        ]
        if protocol.backbone == "swav":
            supervised = protocol.supervised_steps(windows) * protocol.has_probes
            lines.append(
                f"Steps of the {swav.backbone} backbone for each seed: {steps:,} of SwAV, "
                f"{supervised:,} supervised on all labels"
            )
        if self.pretrained:
            lines.append(f"Start: {self.pretrained.start.describe()}")
        lines.append(
            f"Devices: {jax.local_device_count()} ({jax.default_backend()}), "
            f"on {counted(jax.process_count(), 'host')}"
        )
        return "\n".join(lines)

    def run(self) -> Path | None:
        """Returns the report's path; None on all hosts but the first."""
        with together("prepare"):
            logger.info("%s", describe_devices())
            # Before the workdir is claimed: mending a bad file may take other settings.
            self.data.check_headers()
            if self.protocol.backbone == "swav":
                require_normalized(self.data.store)
            if self.pretrained:
                logger.info("The spectral network reads %d files.", len(self.pretrained.recordings))
            logger.info("%s: %d windows.", self.data.name, len(self.data.store))
        with claim(self.workdir, self._record):
            if not self._missing_rounds():
                logger.info("No round is left to run.")
            with together("simulator"):
                if self.pretrained and jax.process_index() == 0:
                    self.pretrained.start.prepare()
            with together("backbones"):
                for job in _of_this_host(self._backbone_jobs()):
                    job()
            with together("heads"):
                self._train_heads()
            report = None
            with together("report"):
                if jax.process_index() == 0:
                    write_tables(self.workdir, self.trials)
                    report = build_copilot_report(self.workdir)
        return report

    def _record(self) -> None:
        inputs = replace(self._inputs, signals={"data": self.data.signal_digests})
        check_compatible(self.workdir, self.fields, inputs, unread=self._unread)
        record(self.workdir, self.fields, inputs)

    def _backbone_jobs(self) -> list[Callable[[], object]]:
        """All that needs no pretrained backbone; like jobs are together, to be dealt evenly."""
        kinds: list[Callable[[Trial], object]] = []
        if self.protocol.backbone == "swav":
            kinds.append(lambda trial: stored_rows(trial, "pretraining"))
        if WITHOUT_PRETRAINING in self.protocol.strategies:
            kinds.append(lambda trial: run_rounds(trial, [WITHOUT_PRETRAINING]))
        if self.protocol.has_probes:
            kinds.append(lambda trial: stored_rows(trial, "supervised"))
        return [functools.partial(kind, trial) for kind in kinds for trial in self.trials]

    def _train_heads(self) -> None:
        strategies = [name for name in self.protocol.strategies if name != WITHOUT_PRETRAINING]
        for trial in self.trials:
            run_rounds(trial, _of_this_host(strategies))
        probes, baselines = self.protocol.has_probes, self.protocol.uses_spectral
        names = ["reference", *["probe"] * probes, *["baselines"] * baselines]
        tables = [(trial, name) for name in names for trial in self.trials]
        for trial, name in _of_this_host([*tables, *[(self.trials[0], "embedding")] * probes]):
            stored_rows(trial, name)

    def _missing_rounds(self) -> int:
        return sum(
            not round_path(trial, strategy, number).exists()
            for trial in self.trials
            for strategy in self.protocol.strategies
            for number in range(self.protocol.rounds + 1)
        )


def _of_this_host(work: Sequence[T]) -> Sequence[T]:
    return work[jax.process_index() :: jax.process_count()]
