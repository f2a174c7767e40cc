import pytest

from bundl_jax.training.slurm import local_gpus

ALL = []


@pytest.mark.parametrize(
    ("tasks", "visible", "more", "expected"),
    [
        ("1(x2)", "0,1,2,3", {"SLURM_LOCALID": "0"}, ALL),
        ("4(x2)", "0,1,2,3", {}, [1]),
        ("2", "4,5,6,7", {}, [1, 3]),
        ("4", "3", {"SLURM_GPUS_PER_TASK": "1"}, ALL),
        ("2", "2,3", {"SLURM_TRES_PER_TASK": "cpu=8,gres/gpu=2"}, ALL),
        ("2", "2,3", {"SLURM_GPU_BIND": "verbose,per_task:2"}, ALL),
        ("2", "0,1", {"SLURM_GPUS_PER_TASK": "1", "SLURM_GPU_BIND": "none"}, [1]),
        ("4", "0", {}, [0]),
        ("2(x3),1", "0,1", {"SLURM_NODEID": "2"}, [1]),
        ("2(x3),1", "0,1", {"SLURM_NODEID": "3", "SLURM_LOCALID": "0"}, ALL),
        ("2", "", {}, None),
        ("1(x2)", "0,1", {"JAX_LOCAL_DEVICE_IDS": "1"}, None),
    ],
)
def test_a_task_takes_its_share_of_the_gpus_that_it_sees(tasks, visible, more, expected):
    step = {"SLURM_STEP_TASKS_PER_NODE": tasks, "SLURM_NODEID": "0", "SLURM_LOCALID": "1"}
    assert local_gpus({**step, "CUDA_VISIBLE_DEVICES": visible, **more}) == expected
