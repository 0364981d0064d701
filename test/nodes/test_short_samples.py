"""A rig with short samples, over DDS."""

import numpy as np
import pytest
import yaml
from mishaps import rig_named

from dampc_ros.errors import InputError
from dampc_ros.msg import CruiseSteps
from dampc_ros.nodes import messages


def test_the_node_cruises_and_its_identifier_learns_from_that(lab):
    points = [{"time": 0.6 * number, "value": [0.15 + 0.022 * (-1) ** number]} for number in range(20)]
    document = rig_named("fast_bench").document | {"reference": {"points": points, "duration": 12}}
    (rig := lab.folder / "fast.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    stretches = lab.listen(CruiseSteps, "cruise_steps", messages.STEPS)
    lab.start_all(str(rig), speed=0.3)
    lab.until(lambda: len(lab.steps) > 900 and lab.sets and lab.sets[-1].upper[1] - lab.sets[-1].lower[1] < 70)
    lab.assert_safe(str(rig))
    assert all(step.guaranteed for step in lab.steps)
    assert np.ptp([step.state[0] for step in lab.steps]) > 0.03
    assert sum(len(each.rows) // 4 for each in stretches) > 0.7 * len(lab.steps)
    assert lab.sets[-1].lower[1] <= 180 <= lab.sets[-1].upper[1]


@pytest.mark.parametrize(
    "fields", [{"rig": "another"}, {"rows": [1.0]}, {"rows": [np.nan] * 4}, {"pool": 0}, {"skew": np.nan}], ids=str
)
def test_broken_steps_of_a_cruise_are_rejected(fields):
    rig = rig_named("fast_bench")
    sound = {"rig": rig.fingerprint, "rows": [0.0] * 8, "pool": 4}
    assert messages.stretch_from(rig, CruiseSteps(**sound)).rows.shape == (2, 4)
    with pytest.raises(InputError):
        messages.stretch_from(rig, CruiseSteps(**sound | fields))
