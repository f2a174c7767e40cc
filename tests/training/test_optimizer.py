import numpy as np
import pytest

from bundl_jax.errors import UserError
from bundl_jax.training.optimizer import OPTIMIZERS, Optimizer


def problem():
    rng = np.random.default_rng(0)
    draw = lambda: {  # noqa: E731
        "kernel": rng.standard_normal((3, 2), np.float32),
        "bias": rng.standard_normal(2, np.float32),
    }
    return draw(), [draw() for _ in range(4)]


def descend(optimizer, params, gradients):
    state = optimizer.init(params)
    for gradient in gradients:
        params, state = optimizer.step(params, gradient, state, 0.1)
    return params


@pytest.mark.parametrize(
    ("optimizer", "name", "options"),
    [
        (Optimizer(), "Adam", {}),
        (Optimizer("adamw", weight_decay=0.3, clip_norm=1.0), "AdamW", {"weight_decay": 0.3}),
        (Optimizer("sgd"), "SGD", {"momentum": 0.9}),
    ],
)
def test_steps_equal_pytorch(optimizer, name, options):
    torch = pytest.importorskip("torch")
    params, gradients = problem()
    tensors = {key: torch.tensor(value, requires_grad=True) for key, value in params.items()}
    groups = [{"params": [tensors["kernel"]]}, {"params": [tensors["bias"]], "weight_decay": 0}]
    theirs = getattr(torch.optim, name)(groups, lr=0.1, **options)
    for gradient in gradients:
        for key, tensor in tensors.items():
            tensor.grad = torch.tensor(gradient[key])
        torch.nn.utils.clip_grad_norm_(tensors.values(), optimizer.clip_norm or np.inf)
        theirs.step()
    for key, ours in descend(optimizer, params, gradients).items():
        np.testing.assert_allclose(ours, tensors[key].detach(), atol=1e-4)


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_every_optimizer_starts_as_optax_does_and_goes_downhill(name):
    params, (gradient, *_) = problem()
    np.testing.assert_equal(Optimizer(name).init(params), OPTIMIZERS[name]().init(params)._asdict())
    moved = descend(Optimizer(name), params, [gradient])
    assert (np.sign(params["kernel"] - moved["kernel"]) == np.sign(gradient["kernel"])).all()


@pytest.mark.parametrize(
    ("schedule", "warmup_share", "expected"),
    [
        ("constant", 0.0, [1, 1, 1, 1, 1]),
        ("constant", 0.2, [0, 0.5, 1, 1, 1]),
        ("linear", 0.0, [1, 0.9, 0.8, 0.6, 0]),
        ("cosine", 0.2, [0, 0.5, 1, (1 + 0.5**0.5) / 2, 0]),
    ],
)
def test_schedules_have_hand_worked_values(schedule, warmup_share, expected):
    optimizer = Optimizer(schedule=schedule, warmup_share=warmup_share)
    found = [optimizer.rate_factor(progress) for progress in (0, 0.1, 0.2, 0.4, 1)]
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    "fields", [{"name": "adan"}, {"schedule": "cos"}, {"weight_decay": -1}, {"warmup_share": 1}]
)
def test_a_meaningless_setting_is_refused(fields):
    with pytest.raises(UserError, match=r"train\."):
        Optimizer(**fields)
