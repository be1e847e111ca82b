"""Spreading batches over the cores. Run as a module, this is one worker: lines of JSON in, lines of JSON out.

Not multiprocessing, whose children look for modules in the working directory, and outlive a parent that is killed.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from queue import SimpleQueue

import numpy as np

from agent.errors import InputError, RunError, SolveError
from agent.topology import build
from coordinator.study.trials import Batch, Record, measure

Report = Callable[[float], None]
Measure = Callable[[Batch, Report], Record]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spread(batches: Sequence[Batch], jobs: int, report: Report) -> list[Record]:
    """Measure each batch, on up to `jobs` processes. `report` is told what fraction of them is done."""
    fractions, total = [0.0] * len(batches), 0.0
    idle: SimpleQueue[Measure] = SimpleQueue()

    def advance(number: int, fraction: float) -> None:
        nonlocal total
        total, fractions[number] = total + fraction - fractions[number], fraction
        report(total / len(batches))

    def run(number: int) -> Record:
        worker = idle.get()
        try:
            return worker(batches[number], partial(advance, number))
        finally:
            idle.put(worker)
            advance(number, 1.0)

    jobs = min(jobs, len(batches))
    if jobs == 1:
        idle.put(measure)
        return list(map(run, range(len(batches))))
    # The workers end first, which frees the threads that are waiting for them.
    with ThreadPoolExecutor(jobs) as threads, ExitStack() as workers:
        for _ in range(jobs):
            idle.put(workers.enter_context(_worker()))
        return list(threads.map(run, range(len(batches))))


@contextmanager
def _worker() -> Iterator[Measure]:
    # In a session of its own it does not hear Ctrl-C, which this process handles for it.
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
    )
    requests, replies = process.stdin, process.stdout
    assert requests and replies

    def ask(batch: Batch, report: Report) -> Record:
        request = [batch.topology.document(), str(batch.topology.folder), batch.seeds, batch.marks]
        with suppress(OSError):
            requests.write(json.dumps(request).encode() + b"\n")
            requests.flush()
        for line in replies:
            match json.loads(line):
                case {"done": fraction}:
                    report(fraction)
                case {"error": cause}:
                    raise RunError(cause)
                case [distance, disagreement, final, failures, rounds]:
                    return Record(np.array(distance), np.array(disagreement), np.array(final), failures, rounds)
        raise RunError(f"a worker of the study ended with status {process.wait()}")

    with suppress(BrokenPipeError), process:
        try:
            yield ask
        finally:
            process.kill()


def _work() -> None:
    # A user's objective may write to standard output, even from C.
    reply = partial(print, file=os.fdopen(os.dup(1), "w"), flush=True)
    os.dup2(2, 1)
    requests: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        with os.fdopen(os.dup(0), "rb") as lines:
            for line in lines:
                requests.put(line)
        os._exit(0)  # the parent has gone, perhaps in the middle of a batch

    threading.Thread(target=listen, daemon=True).start()
    while True:
        document, folder, seeds, marks = json.loads(requests.get())
        try:
            record = measure(
                Batch(build(document, folder), seeds, marks), lambda done: reply(json.dumps({"done": done}))
            )
            reply(json.dumps(record, default=np.ndarray.tolist))
        except (InputError, SolveError) as error:
            reply(json.dumps({"error": str(error)}))


if __name__ == "__main__":
    _work()
