"""Timing, peak memory, and running a measurement in a process of its own."""

import multiprocessing
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
MOST_ROUNDS, SECONDS_FOR_ROUNDS = 3, 10.0


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def best_times(*calls: Callable[[], Any], seconds: float = 3.0, least_rounds: int = 3) -> list[float]:
    """The least time of each call. They take turns, so that a slow spell of the machine hits all alike."""
    deadline, rounds = time.perf_counter() + seconds, []
    while len(rounds) < least_rounds or time.perf_counter() < deadline:
        rounds.append([timed(call)[0] for call in calls])
    return [min(times) for times in zip(*rounds, strict=True)]


def turns() -> Iterator[int]:
    """SGLASSO_ROUNDS rounds, or by default a few, of which none starts once the time for them is spent."""
    if rounds := os.environ.get("SGLASSO_ROUNDS"):
        yield from range(max(int(rounds), 1))
        return
    deadline = time.perf_counter() + SECONDS_FOR_ROUNDS
    for turn in range(MOST_ROUNDS):
        if time.perf_counter() < deadline:
            yield turn


def process_bytes(field: str) -> int:
    """VmRSS is resident now, and VmHWM at the peak. Linux only."""
    words = Path("/proc/self/status").read_text().split()
    return 1024 * int(words[words.index(f"{field}:") + 1])


def reset_peak() -> int:
    """Lowers VmHWM to what is resident now, and returns that."""
    Path("/proc/self/clear_refs").write_text("5")
    return process_bytes("VmRSS")


def peak_growth(call: Callable[[], Any]) -> int:
    """How far the call raises resident memory. Use a fresh process: freed memory is reused unseen."""
    before = reset_peak()
    call()
    return process_bytes("VmHWM") - before


def in_fresh_process(function: Callable[..., Any], *arguments: Any, python: Path | None = None) -> Any:
    """For a module-level function whose arguments and result can be pickled.

    The process imports the sglasso of its own environment, and only the benchmarks from this tree.
    """
    script = (
        f"import pathlib, pickle, sys; sys.path.insert(0, {str(ROOT)!r}); import benchmarks; del sys.path[0];"
        "function, arguments = pickle.load(sys.stdin.buffer); result = function(*arguments);"
        "pathlib.Path(sys.argv[1]).write_bytes(pickle.dumps(result))"
    )
    # Whatever a rival prints stays out of both the result and the tables.
    with tempfile.NamedTemporaryFile() as result:
        command = [python or sys.executable, "-P", "-c", script, result.name]
        subprocess.run(command, input=pickle.dumps((function, arguments)), stdout=sys.__stderr__, check=True)
        return pickle.load(result)


def within(limit: float, call: Callable[[], Any]) -> Any:
    """The call's result from a forked process. Raises TimeoutError at the limit, RuntimeError on failure."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def work() -> None:
        try:
            sender.send((call(), None))
        except Exception as error:
            sender.send((None, type(error).__name__))

    child = context.Process(target=work)
    child.start()
    sender.close()
    try:
        if not receiver.poll(limit):
            raise TimeoutError
        result, error = receiver.recv()
    except EOFError:
        result, error = None, "crash"
    finally:
        child.kill()
        child.join()
    if error:
        raise RuntimeError(error)
    return result
