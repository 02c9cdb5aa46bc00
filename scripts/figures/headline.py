"""The README's table. Each row is the median and the least of a table in the manual."""

from statistics import median

import measured
import modelled
from manual import Cell, table
from paper import study
from runs import machine


# The README's reader has not met the names that the tool and the benchmarks use.
IN_WORDS = {
    "`shallow-roles`": "a producer and a consumer",
    "`one-producer`": "one producer",
    "1 to 1": "one sender",
    "4 to 1": "four senders",
    "jobs of 0ns from workers": "empty jobs that spawn jobs",
    "jobs of 1µs from workers": "jobs of 1 µs that spawn jobs",
}


def row(title: str, ratios: dict[str, float]) -> list[Cell]:
    worst = min(ratios, key=ratios.__getitem__)
    case = ", ".join(IN_WORDS.get(part, part) for part in worst.split(", "))
    return [title, median(ratios.values()), ratios[worst], case]


def over(command: str, rival: str) -> dict[str, float]:
    return {title: contest.ratios[rival] for title, contest in measured.contests(command).items()}


def on_two_sockets(work: str) -> dict[str, float]:
    runs = {scenario: modelled.on_haswell(scenario, work) for scenario in modelled.SHAPES}
    return {f"`{scenario}`": paper["queue_ns"] / ours["queue_ns"] for scenario, (ours, paper) in runs.items()}


def headline() -> str:
    flat_out = measured.queues(measured.FLAT_OUT, measured.FLAT_OUT_SHAPES)
    with_work = measured.queues(measured.WITH_WORK, measured.WITH_WORK_SHAPES)
    waits = {}
    for load in measured.LOADS:
        ours, heap, _ = (run["all_ns"]["p50"] for run in load.channels().values())
        workers = "one worker" if load.workers == 1 else f"{load.workers} workers"
        busy = ", busy CPUs" if load.hogs else ""
        waits[f"{load.rate:,} jobs a second, {workers}{busy}"] = heap / ours
    machines = {f"`{run['machine']}`": run["paper_queue_ns"] / run["queue_ns"] for run in study()["with_work"]}

    here = [
        row(
            "Queue, 1 µs of work, over a locked heap",
            {name: run["locked-heap"]["queue_ns"] / run["balanced"]["queue_ns"] for name, run in with_work.items()},
        ),
        row(
            "Queue, no work, over a locked heap",
            {name: run["balanced"]["ratio"]["median"] for name, run in flat_out.items()},
        ),
        row("Channel's promptness (median wait), over a `Condvar` heap", waits),
        row("Channel's throughput, over parking_lot's heap", over(measured.CHANNEL, "LockedHeap")),
        row("Channel's throughput, over crossbeam's FIFO", over(measured.CHANNEL, "Crossbeam")),
        row("Executor, over a `Condvar` heap", over(measured.EXECUTOR, "CondvarHeap")),
        row("Executor, over rayon", over(measured.EXECUTOR, "Rayon")),
    ]
    large = [
        row("Queue, 1 µs of work, over the paper's, by machine", machines),
        row("The same on two sockets, by kind of load", on_two_sockets("1us")),
        row("The same with no work", on_two_sockets("0us")),
    ]
    columns = ["Typical", "Worst", "The worst is"]
    return f"{table([f'Measured on {machine()}', *columns], here)}\n{table(['Modelled on 48 to 192 CPUs', *columns], large)}"
