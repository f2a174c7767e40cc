import jax
import numpy as np

from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.inference import SavedModel, predict
from bundl_jax.models import Architecture
from bundl_jax.simulation.intracranial import simulate_intracranial, write_edf_folder
from experiments.run import main
from tests.support.tiny import TINY_SWEEP


def test_a_sweep_can_be_planned_on_implant_clips(tmp_path, tiny_model, capsys):
    data = ("data.dataset=simulated_intracranial", "preprocessing.montage=as_recorded_4")
    main([*TINY_SWEEP, f"--workdir={tmp_path}", "--dry_run", *(f"--config.{f}" for f in data)])
    assert "simulated_intracranial" in capsys.readouterr().out


def test_a_saved_model_predicts_on_leads_of_any_name(tmp_path, tiny_model):
    settings = Preprocessing(montage="as_recorded_4")
    architecture = Architecture("tiny", settings.channels)
    variables = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), architecture.shapes())
    SavedModel(architecture, variables, settings, sequence_windows=10).save(tmp_path / "model")
    corpus = simulate_intracranial(1, recordings_per_subject=(1, 1), duration_s=10)
    (clip,) = write_edf_folder(corpus, tmp_path)
    np.testing.assert_allclose(predict(tmp_path / "model", clip).probability, np.full(10, 0.5))
