"""The excitation experiment on a simulated plant."""

from dampc_ros.calibrate.excitation import Excitation, ExcitationSettings
from dampc_ros.model.rig import Rig
from dampc_ros.records.run import Run
from dampc_ros.sim.plants import Plant


def excite(rig: Rig, plant: Plant, settings: ExcitationSettings) -> Run:
    """The experiment on a simulated plant. If it stopped early, the last sample's cause says why."""
    excitation, run = Excitation(rig, settings), Run(rig, rig.controller, true_parameters=plant.parameters)
    while len(run.samples) < excitation.steps and not excitation.stopped:
        run.samples.append(excitation.answer(len(run.samples), len(run.samples) * rig.sample_time, plant.measure()))
        plant.advance(run.samples[-1].acting, rig.sample_time)
    return run
