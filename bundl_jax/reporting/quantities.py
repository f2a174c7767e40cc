"""How each reported quantity is named, scaled and rounded."""

import math
from typing import NamedTuple

UNDEFINED = "n/a"


class Quantity(NamedTuple):
    """`title` and `decimals` are for the value times `scale`; `limits` are for the value."""

    title: str
    decimals: int = 3
    higher_is_better: bool = True
    scale: float = 1.0
    limits: tuple[float, float] = (0.0, 1.0)

    def text(self, value: float, signed: bool = False) -> str:
        if math.isnan(value):
            return UNDEFINED
        return f"{value * self.scale:{'+' if signed else ''}z,.{self.decimals}f}"

    def interval_text(self, low: float, high: float, difference: bool = False) -> str:
        """The interval of a mean is cut to what the quantity can be."""
        if math.isnan(low):
            return ""
        if not difference:
            low, high = max(low, self.limits[0]), min(high, self.limits[1])
        return f"[{self.text(low, difference)}, {self.text(high, difference)}]"


def _amount(title: str, decimals: int = 1, scale: float = 1.0) -> Quantity:
    return Quantity(title, decimals, False, scale, (0.0, math.inf))


QUANTITIES = {
    "auroc": Quantity("AUROC"),
    "auprc": Quantity("AUPRC"),
    "window_error": Quantity("Window error, %", 1, False, 100),
    "best_window_error": Quantity("Window error at the best threshold, %", 1, False, 100),
    "band_power_auroc": Quantity("Band power's AUROC"),
    "threshold": Quantity("Threshold", 2),
    "sensitivity": Quantity("Sensitivity", 2),
    "fpr_min_per_h": Quantity("FP min/h, tuned", 2, False, limits=(0, 60)),
    "latency_s": _amount("Latency, s"),
    "signed_latency_s": Quantity("Signed latency, s", 1, limits=(-math.inf, math.inf)),
    "sensitivity_at_half": Quantity("Sensitivity at 0.5", 2),
    "fpr_min_per_h_at_half": Quantity("FP min/h at 0.5", 2, False, limits=(0, 60)),
    "latency_s_at_half": _amount("Latency at 0.5, s"),
    "szcore_event_sensitivity": Quantity("Event sensitivity", 2),
    "szcore_event_precision": Quantity("Event precision", 2),
    "szcore_event_f1": Quantity("Event F1", 2),
    "szcore_event_fp_per_day": _amount("False events/day"),
    "szcore_sample_sensitivity": Quantity("Sample sensitivity", 2),
    "szcore_sample_precision": Quantity("Sample precision", 2),
    "szcore_sample_f1": Quantity("Sample F1", 2),
    "szcore_sample_fp_per_day": _amount("False s/day", 0),
    "ece": Quantity("ECE", 3, False),
    "overconfidence_error": Quantity("Overconfidence", 3, False),
    "brier": Quantity("Brier", 3, False),
    "temperature": _amount("Temperature", 2),
    "accuracy": Quantity("Accuracy"),
    "patient_auroc": Quantity("Patient AUROC"),
    "patient_sensitivity": Quantity("Patient sensitivity", 2),
    "patient_specificity": Quantity("Patient specificity", 2),
    "localization_seizure": Quantity("Accuracy per seizure", 2),
    "localization_seizure_chance": Quantity("Chance per seizure", 2),
    "localization_patient": Quantity("Accuracy per patient", 2),
    "localization_patient_chance": Quantity("Chance per patient", 2),
    "z_right": Quantity("z, right label"),
    "z_wrong": Quantity("z, wrong label"),
    "z_interictal": Quantity("z, interictal"),
    "z_around_onset": Quantity("z, around onset"),
    "z_ictal": Quantity("z, ictal"),
    "windows": _amount("Windows", 0),
    "seizure_windows": _amount("Seizure windows", 0),
    "specificity": Quantity("Specificity", 2),
    "seizure_confidence": Quantity("Seizure confidence", 2),
    "background_confidence": Quantity("Background confidence", 2),
    "estimated_0_to_1": Quantity("Given 0 is 1: estimated"),
    "true_0_to_1": Quantity("Given 0 is 1: true"),
    "estimated_1_to_0": Quantity("Given 1 is 0: estimated"),
    "true_1_to_0": Quantity("Given 1 is 0: true"),
    "parameters": _amount("Parameters", 0),
    "inference_flops": _amount("Inference, GFLOPs", 3, 1e-9),
    "step_flops": _amount("Step, GFLOPs", 3, 1e-9),
    "textbook_step_flops": _amount("Textbook step, GFLOPs", 3, 1e-9),
    "protocol_tflops": _amount("Protocol, TFLOPs", 3),
    "textbook_protocol_tflops": _amount("Textbook protocol, TFLOPs", 3),
}

# The metrics that are plotted, and tested against the baseline.
HEADLINE = (
    "auroc",
    "auprc",
    "window_error",
    "sensitivity",
    "fpr_min_per_h",
    "fpr_min_per_h_at_half",
    "latency_s",
)
CALIBRATION = ("ece", "overconfidence_error", "brier")


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
