"""The excitation experiment on a simulated plant."""

import itertools

from dampc_ros.calibrate.excitation import Excitation, ExcitationSettings
from dampc_ros.estimate.slopes import Slopes
from dampc_ros.records.run import Run
from dampc_ros.records.sample import Reading
from dampc_ros.rigfile.rig import Rig
from dampc_ros.sim.plants import Plant


def excite(rig: Rig, plant: Plant, settings: ExcitationSettings) -> Run:
    """The experiment on a simulated plant. If it stopped early, the last sample's cause says why."""
    excitation, run = Excitation(rig, settings), Run(rig, rig.controller, true_parameters=plant.parameters)
    readings = plant.readings_per_sample
    slopes, period = Slopes(rig), rig.sample_time / readings
    # The first sample's worth of readings only gives the first velocity.
    for count in itertools.count(-readings if plant.encoders_only and rig.signals.joints else 0):
        positions, velocities = plant.reading()
        state = slopes.completed(rig.signals.placed(positions, velocities), count * period)
        if count < 0 or state is None:
            continue
        if count % readings == 0:
            if len(run.samples) == excitation.steps or excitation.stopped:
                break
            run.samples.append(excitation.answer(len(run.samples), count * period, state))
        if readings > 1:
            run.readings.append(Reading(count * period, positions, velocities, run.samples[-1].input))
        plant.advance(run.samples[-1].acting, period)
    return run
