"""The excitation experiment on a simulated plant."""

import itertools

from dampc_ros.excite.direct import UnfilteredExperiment
from dampc_ros.excite.excitation import ExcitationSettings
from dampc_ros.model.description import Description
from dampc_ros.records.run import Run
from dampc_ros.records.sample import Reading, Sample
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.sim.plants import Plant


def excite(rig: Description, plant: Plant, settings: ExcitationSettings) -> Run:
    """The experiment on a simulated plant. If it stopped early, the last sample's cause says why."""
    run, readings = Run(rig, rig.controller, true_parameters=plant.parameters), plant.readings_per_sample

    def keep(entry: Sample | Reading) -> None:
        if isinstance(entry, Sample):
            run.samples.append(entry)
        elif readings > 1:
            run.readings.append(entry)

    experiment = UnfilteredExperiment(rig, settings, DriverSettings(estimate_velocity=True), keep)
    period, counts = rig.sample_time / readings, itertools.count()
    while not experiment.finished:
        if run.samples:  # until then, the plant is held at its initial state
            plant.advance(run.samples[-1].acting, period)
        experiment.update(next(counts) * period, *plant.reading())
    return run
