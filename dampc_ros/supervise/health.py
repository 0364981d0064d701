"""A supervisor's state as a level, a message and figures, for /diagnostics."""

from collections import deque

import numpy as np

from dampc_ros.model.description import Description
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.records.sample import Sample
from dampc_ros.supervise.authority import Authority
from dampc_ros.supervise.modes import Mode
from dampc_ros.supervise.supervisor import Supervisor

OK, WARN, ERROR, STALE = range(4)  # REP 107
_COUNTS = ("samples", "fallbacks", "missed deadlines", "late plans", "late commands", "losses")
_LEVELS = {Mode.TRACKING: OK, Mode.FAULT: ERROR, Mode.STALE: ERROR}


def set_figures(rig: Description, estimate: Estimate) -> dict[str, str]:
    """Each range, and their mean width as a share of the initial one."""
    ranges = zip(rig.parameter_names, estimate.lower, estimate.upper, strict=True)
    figures = {f"range of {name}": f"[{lower:.6g}, {upper:.6g}]" for name, lower, upper in ranges}
    return {"set size": f"{rig.width(estimate.lower, estimate.upper):.4g}"} | figures


def _guarantee(authority: Authority) -> str:
    if authority.coverage:
        return f"none; {authority.coverage}"
    return "holds" if authority.guaranteed else "lost" if authority.last and not authority.is_starting else "not yet"


def _filter_figures(authority: Authority, recent: list[Sample]) -> dict[str, str]:
    """How often the safety filter steps in: in all, and of late."""
    limits = [sample.limited_by for sample in recent if sample.proposal is not None]
    return {name: str(authority.counts[name]) for name in ("proposals", "changed proposals")} | {
        "share of recent proposals changed": f"{sum(map(bool, limits)) / max(len(limits), 1):.2f}",
        "last changed by": next(filter(None, reversed(limits)), ""),
    }


class Health:
    """Figures over the last hundred samples."""

    def __init__(self) -> None:
        self._samples: deque[Sample] = deque(maxlen=100)
        self._counted: deque[tuple[float, int, int]] = deque(maxlen=3)
        self._effect = "not shown by the data yet"

    def add(self, sample: Sample) -> None:
        self._samples.append(sample)

    def report(self, supervisor: Supervisor, wall: float) -> tuple[int, str, dict[str, str]]:
        authority = supervisor.authority
        rig, counts, control = authority.rig, authority.counts, authority.control
        last_loss = authority.recovery.last_loss
        self._counted.append((wall, authority.sensing.runtime.offered, counts["samples"]))
        seconds, states, samples = np.subtract(self._counted[-1], self._counted[0])
        pending = control is not None and not np.array_equal(
            authority.rules.limits(control.planner.design), control.feedback.limits
        )
        figures = {
            "mode": authority.mode.value,
            "cause": authority.modes.cause,
            "guarantee": _guarantee(authority),
            "last loss of the guarantee": last_loss,
            "follows": "proposals" if authority.guidance.proposals.are_followed else "reference",
            "limits": "waiting for a plan that obeys the new ones" if pending else "as set",
            "horizon": str(control.planner.horizon if control else "none"),
            "state rate (Hz)": f"{states / max(seconds, 1e-9):.1f}",
            "sample rate (Hz)": f"{samples / max(seconds, 1e-9):.1f}",
            "plans every (samples)": str(supervisor.plan_every),
        } | {name: str(counts[name]) for name in _COUNTS}
        if watch := authority.sensing.watch:
            figures["false readings"] = str(watch.screen.false_readings)
            self._effect = f"{1e3 * latency:.1f}" if (latency := watch.latency) is not None else self._effect
            figures["latency to the effect (ms)"] = self._effect
        if authority.guidance.proposals.are_followed or counts["proposals"]:
            figures |= _filter_figures(authority, list(self._samples))
        if authority.coverage:
            figures["samples beyond what is covered"] = str(counts["samples beyond what is covered"])
        if recent := list(self._samples):
            for name in ("latency", "step"):
                times = sorted(getattr(sample, f"{name}_seconds") * 1e3 for sample in recent)
                figures |= {
                    f"{name} median (ms)": f"{times[len(times) // 2]:.3f}",
                    f"{name} worst (ms)": f"{times[-1]:.3f}",
                }
            points = np.hstack([[sample.state for sample in recent], [sample.acting for sample in recent]])
            figures["margin to the limits"] = f"{1 - rig.load(points).max():.4f}"
        has_lost = authority.in_control and not (authority.guaranteed or authority.coverage or authority.is_starting)
        level = ERROR if has_lost else _LEVELS.get(authority.mode, WARN)
        causes = "; ".join(filter(None, (authority.modes.cause, str(authority.coverage or ""))))
        message = ": ".join(filter(None, (authority.mode.value, causes)))
        if level == OK and causes:
            level = WARN
        elif level == OK and (pending or last_loss):
            level = WARN
            message += f": the guarantee was lost earlier ({last_loss})" if last_loss else ": new limits pending"
        if level == OK and authority.guidance.stands_by:
            message += ": holding still until a reference comes. Only a move shows whether the commands act"
        return level, message, figures | set_figures(rig, authority.estimate)
