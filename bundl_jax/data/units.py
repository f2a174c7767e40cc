"""The units that headers give for voltages."""

_MICROVOLTS_PER_UNIT = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
# Micro signs: UTF-8 and Shift JIS as Latin-1 decodes them, then the signs themselves.
_MICRO_SIGNS = ("\xc2\xb5", "\xce\xbc", "\x83\xca", "\xb5", "\u03bc", "\xe6", "micro")


def microvolts_per_unit(unit: str) -> float | None:
    """None if `unit` is no voltage that we know."""
    for sign in _MICRO_SIGNS:
        unit = unit.replace(sign, "u")
    return _MICROVOLTS_PER_UNIT.get(unit.strip("\0 ").lower().replace("olt", ""))
