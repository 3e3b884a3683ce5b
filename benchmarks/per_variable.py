"""What each variable costs apart from the screen, which alone should grow as p²."""

from typing import Any, NamedTuple
from unittest import mock

from threadpoolctl import threadpool_limits

from .calls import Call, converged, prepared
from .problems import Row
from .timing import in_fresh_process, process_bytes, reset_peak, timed, turns

AIM = 1.5


class Cost(NamedTuple):
    """For each variable. The memory is the whole call's, the screen included."""

    seconds: float
    memory: float


def costs(rows: list[Row], penalty: dict[str, float], rounds: int | None) -> list[Cost]:
    results = [[in_fresh_process(_cost, Call(row, None, penalty)) for row in rows] for _ in turns(rounds)]
    return [Cost(min(each).seconds, max(cost.memory for cost in each)) for each in zip(*results, strict=True)]


def _cost(call: Call) -> Cost:
    # No public figure separates the screen from the rest.
    from sglasso._solving import tiles

    screen, screen_times = tiles.screen, []

    def timed_screen(*arguments: Any, **options: Any) -> Any:
        seconds, result = timed(lambda: screen(*arguments, **options))
        screen_times.append(seconds)
        return result

    with threadpool_limits(1):
        fit = prepared(call)
        with mock.patch.object(tiles, "screen", timed_screen):
            before = reset_peak()
            seconds, solution = timed(fit)
            growth = process_bytes("VmHWM") - before
    if not screen_times:
        raise RuntimeError("fit did not call tiles.screen, so the screen's time is unknown")
    p = len(converged(solution, call).degrees)
    return Cost((seconds - sum(screen_times)) / p, growth / p)
