"""The paper's method alone: a fall in the mean starts a leak, and a rise ends one."""

from typing import TYPE_CHECKING

from tankwatch.reconcile.interval import Interval

if TYPE_CHECKING:
    from tankwatch.pipeline.judge import Judge


def follow_paper(judge: "Judge", interval: Interval, time: float) -> float | None:
    """Return the sample that it took from the interval, if any."""
    points = judge.live.change_points
    if (sample := points.idle_sample(interval)) is None:
        return None
    if change := points.observe_sample(judge.rules.parameters, judge.memory, interval.start, time, sample):
        judge.announcer.change_point(time, change)
    if change is not None and change.shift_lph >= 0:
        judge.move("leaking", "change_point", time, change.loss(time))
    elif change is not None or (judge.live.verdict.state == "learning" and not judge.memory.collecting):
        judge.move("tight", "change_point", time)
    return sample
