"""Which of the GPUs that a Slurm task sees are its own.

JAX alone gives task `i` of a node the GPU `i`. That one does not exist under `--gpus-per-task=1`,
where each task sees its GPU as number 0, and it leaves all others idle with one task a node.
"""

import re
from collections.abc import Mapping

_VISIBLE = ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")


def local_gpus(environment: Mapping[str, str]) -> list[int] | None:
    """JAX's `local_device_ids`: empty for all that it sees, and None to leave the choice to JAX."""
    if environment.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    tasks, task = _tasks_on_this_node(environment), int(environment.get("SLURM_LOCALID", "0"))
    if tasks == 1 or _binds_gpus(environment):
        return []
    visible = next(filter(None, map(environment.get, _VISIBLE)), None)
    if not (visible and tasks):
        return None
    count = len(visible.split(","))
    return list(range(task, count, tasks)) or [task % count]


def _binds_gpus(environment: Mapping[str, str]) -> bool:
    """Whether Slurm shows each task only its own."""
    if binding := environment.get("SLURM_GPU_BIND"):
        # Several tasks may have the same GPUs as their closest.
        return not binding.endswith(("none", "closest"))
    per_task = environment.get("SLURM_TRES_PER_TASK", "")
    return "SLURM_GPUS_PER_TASK" in environment or "gpu" in per_task


def _tasks_on_this_node(environment: Mapping[str, str]) -> int | None:
    """Slurm writes `2(x3),1` for three nodes with two tasks and a fourth with one."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", environment.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    node = int(environment.get("SLURM_NODEID", "0"))
    return counts[node] if node < len(counts) else None
