"""The settings of the head and of a query."""

import math
from dataclasses import dataclass, replace

from bundl_jax.errors import require, require_choice


@dataclass(frozen=True)
class HeadSettings:
    """The defaults are those of Xu et al. 2025, who name no dropout and no sequence length.

    Attributes:
        lstm_width: Of each direction.
        batch_size: In sequences.
        samples: Dropout samples, for the strategies that use them.
        sequence_windows: How many consecutive windows the head sees at once.
        min_steps: Few labels are passed over more than `epochs` times, to reach this many steps.
        max_steps: Many labels are passed over less often, to keep to this many; 0 for no limit.
        network: `lstm`, or `linear`, which reads only `penalty`, `dropout` and `samples`.
        penalty: On half the linear head's squared weights, against the sum of the windows' losses.
    """

    projection_width: int = 256
    lstm_width: int = 128
    hidden_width: int = 64
    dropout: float = 0.2
    learning_rate: float = 1e-3
    batch_size: int = 8
    epochs: int = 60
    focal_alpha: float = 1.0
    focal_gamma: float = 5.0
    samples: int = 10
    sequence_windows: int = 90
    min_steps: int = 0
    max_steps: int = 0
    network: str = "lstm"
    penalty: float = 300.0

    def __post_init__(self) -> None:
        require_choice("head.network", self.network, ("lstm", "linear"))
        widths = ("projection_width", "lstm_width", "hidden_width")
        least = dict.fromkeys((*widths, "batch_size", "epochs", "sequence_windows"), 1)
        for name, bound in (least | {"samples": 2, "min_steps": 0, "max_steps": 0}).items():
            value = getattr(self, name)
            holds = isinstance(value, int) and value >= bound
            require(holds, f"head.{name}", value, f"a whole number of at least {bound}")
        for name in ("learning_rate", "focal_alpha", "penalty"):
            value = getattr(self, name)
            require(0 < value < math.inf, f"head.{name}", value, "above 0")
        gamma, cap = self.focal_gamma, self.max_steps
        require(0 <= gamma < math.inf, "head.focal_gamma", gamma, "at least 0")
        require(0 <= self.dropout < 1, "head.dropout", self.dropout, "at least 0 and below 1")
        expected = f"0, or at least head.min_steps ({self.min_steps})"
        require(cap == 0 or cap >= self.min_steps, "head.max_steps", cap, expected)

    def steps(self, sequences: int) -> int:
        """How long to train on so many labelled sequences."""
        steps = max(self.epochs * math.ceil(sequences / self.batch_size), self.min_steps)
        return min(steps, self.max_steps or steps)


# Sized for a CPU.
SMALL_HEAD = HeadSettings(
    projection_width=48,
    lstm_width=24,
    hidden_width=32,
    learning_rate=3e-3,
    sequence_windows=32,
    min_steps=150,
    max_steps=400,
)
# For a backbone whose features already hold the minutes around a window.
LINEAR_HEAD = replace(SMALL_HEAD, network="linear", sequence_windows=1)


@dataclass(frozen=True)
class QuerySettings:
    """How window scores become spans.

    Attributes:
        positive_share: Of the unlabelled windows, the share that scores above zero once shifted.
    """

    positive_share: float = 0.2
    min_span_s: float = 10.0
    max_span_s: float = 30.0

    def __post_init__(self) -> None:
        share, shortest, longest = self.positive_share, self.min_span_s, self.max_span_s
        require(0 < share < 1, "query.positive_share", share, "between 0 and 1")
        require(shortest > 0, "query.min_span_s", shortest, "above 0")
        expected = f"finite, and at least query.min_span_s ({shortest})"
        require(shortest <= longest < math.inf, "query.max_span_s", longest, expected)

    def span_windows(self, step_s: float) -> tuple[int, int]:
        """The fewest and the most windows of a span."""
        # 0.3 / 0.1 falls just short of 3.
        shortest = max(1, math.ceil(self.min_span_s / step_s - 1e-9))
        return shortest, max(shortest, math.floor(self.max_span_s / step_s + 1e-9))
