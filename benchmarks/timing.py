"""Timing, peak memory, and running a measurement in a process of its own."""

import json
import multiprocessing
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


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


def process_bytes(field: str) -> int:
    """VmRSS is resident now, and VmHWM at the peak. Linux only."""
    words = Path("/proc/self/status").read_text().split()
    return 1024 * int(words[words.index(f"{field}:") + 1])


def peak_growth(call: Callable[[], Any]) -> int:
    """How far the call raises resident memory. Use a fresh process: freed memory is reused unseen."""
    Path("/proc/self/clear_refs").write_text("5")
    before = process_bytes("VmRSS")
    call()
    return process_bytes("VmHWM") - before


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """For a module-level function whose arguments and result are plain numbers and dicts."""
    call = (
        f"from {function.__module__} import {function.__name__} as f; print(json.dumps(f(*{arguments}), default=float))"
    )
    command = [sys.executable, "-c", f"import json; {call}"]
    return json.loads(subprocess.run(command, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE, check=True).stdout)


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
