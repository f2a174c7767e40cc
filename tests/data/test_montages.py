import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.data.montages import (
    ELECTRODES,
    MONTAGES,
    channel_positions,
    check_transfer,
    electrode_name,
)
from bundl_jax.errors import UserError


def test_channel_orders():
    assert " ".join(ELECTRODES) == "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2"
    assert " ".join(MONTAGES["double_banana"]).upper() == (
        "FP1-F7 F7-T7 T7-P7 P7-O1 FP1-F3 F3-C3 C3-P3 P3-O1 FP2-F4 F4-C4 C4-P4 P4-O2 "
        "FP2-F8 F8-T8 T8-P8 P8-O2 FZ-CZ CZ-PZ"
    )
    assert len(set(MONTAGES["tcp"])) == 22
    assert MONTAGES["tcp"][8:14] == ("A1-T3", "T3-C3", "C3-Cz", "Cz-C4", "C4-T4", "T4-A2")


@pytest.mark.parametrize(
    ("label", "electrode"),
    [
        ("EEG FP1-REF", "Fp1"),
        ("eeg t7-le", "T3"),
        ("P8-Avg", "T6"),
        ("Cz..", "Cz"),
        ("01", "O1"),
        ("F7-CS2", "F7"),
        ("C3:A2", "C3"),
        ("EEG_Fz", "Fz"),
        ("EEG A1-Ref", "A1"),
        ("EEG F3-Ref-1", "F3"),
        ("FP1-F7", None),
        ("P7-01", None),
        ("T8-P8-0", None),
        ("POL $A1", None),
        ("EEG EKG1-REF", None),
        ("EEG Fc1", None),
        ("EEG C3P-REF", None),
        ("-", None),
        (".", None),
        ("1", None),
        ("", None),
    ],
)
def test_electrode_name(label, electrode):
    assert electrode_name(label) == electrode


@given(st.text(max_size=16))
def test_any_label_gives_an_electrode_or_none(label):
    assert electrode_name(label) in (*ELECTRODES, "A1", "A2", None)


def test_positions_follow_the_head():
    fp1, f7, t3, t4, cz, o2, pair = channel_positions(
        ["Fp1", "F7", "T7", "T4", "Cz", "O2", "Fp1-F7"]
    )
    assert t3[0] < -0.07 < 0.07 < t4[0]
    assert o2[1] < -0.07 < 0.07 < fp1[1]
    assert cz[2] > 0.09
    np.testing.assert_allclose(pair, (fp1 + f7) / 2)
    assert channel_positions(MONTAGES["tcp"]).shape == (22, 3)


def test_transfer():
    for montage in MONTAGES:
        check_transfer(montage, montage)
    check_transfer("double_banana", "average")
    for trained, corpus, reason in [
        ("average", "double_banana", "bipolar channels"),
        ("average", "tcp", "bipolar channels"),
        ("double_banana", "tcp", "lacks Fz, Pz"),
        ("tcp", "average", "lacks A1, A2"),
        ("avrage", "average", "Did you mean 'average'"),
    ]:
        with pytest.raises(UserError, match=reason):
            check_transfer(trained, corpus)
