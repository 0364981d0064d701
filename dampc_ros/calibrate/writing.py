"""The calibrated rig as a rig file."""

import copy
import decimal
import re

import yaml

from dampc_ros.calibrate.fit import Calibration
from dampc_ros.model.rig import Rig


def _rounded(value: float, digits: int, direction: str) -> float:
    """Rounded outward, but for the last bits: an end that did not move stays as the user wrote it."""
    return float(decimal.Context(digits, direction).create_decimal(f"{value:.12g}"))


def calibrated_text(rig: Rig, result: Calibration) -> str:
    """`rig`'s file, with the new bound and ranges."""
    document = copy.deepcopy(rig.document)
    document["disturbance"] = {"bound": [_rounded(value, 3, decimal.ROUND_CEILING) for value in result.bound]}
    for name, lower, upper, guess in zip(rig.parameter_names, result.lower, result.upper, result.estimate, strict=True):
        ends = [_rounded(lower, 6, decimal.ROUND_FLOOR), _rounded(upper, 6, decimal.ROUND_CEILING)]
        document["parameters"][name] = {"range": ends, "guess": _rounded(guess, 6, decimal.ROUND_HALF_EVEN)}
    header = f"# The disturbance bound and the ranges come from `dampc calibrate`, on {len(result.times)} samples.\n"
    return header + yaml.dump(
        document, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110
    )


class _Dumper(yaml.SafeDumper):
    """Quotes a name such as 1e3, which is a word to YAML 1.1 and a number to us."""


_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?([\d.]+([eE][-+]?\d+)?|inf|nan)$"), None)  # type: ignore[no-untyped-call]
