"""The README's table. Each row is the median and the least of a table in the manual."""

from statistics import median

import measured
import modelled
from manual import Cell, table
from paper import study
from runs import machine


def row(title: str, ratios: dict[str, float]) -> list[Cell]:
    worst = min(ratios, key=ratios.__getitem__)
    return [title, median(ratios.values()), ratios[worst], worst]


def over(command: str, rival: str) -> dict[str, float]:
    return {title: contest.ratios[rival] for title, contest in measured.contests(command).items()}


def headline() -> str:
    flat_out = measured.queues(measured.FLAT_OUT, measured.FLAT_OUT_SHAPES)
    with_work = measured.queues(measured.WITH_WORK, measured.WITH_WORK_SHAPES)
    waits = {}
    for load in measured.LOADS:
        ours, heap, _ = (run["all_ns"]["p50"] for run in load.channels().values())
        waits[f"{load.rate:,} jobs a second{', busy CPUs' if load.hogs else ''}, {load.workers} waiting"] = heap / ours
    machines = {f"`{run['machine']}`": run["paper_queue_ns"] / run["queue_ns"] for run in study()["with_work"]}
    shapes = {}
    for scenario in modelled.SHAPES:
        balanced, paper = modelled.on_haswell(scenario, "1us")
        shapes[f"`{scenario}`"] = paper["queue_ns"] / balanced["queue_ns"]

    here = [
        row(
            "Queue, 1 µs of work, over a locked heap",
            {name: run["locked-heap"]["queue_ns"] / run["balanced"]["queue_ns"] for name, run in with_work.items()},
        ),
        row(
            "Queue, no work, over a locked heap",
            {name: run["balanced"]["ratio"]["median"] for name, run in flat_out.items()},
        ),
        row("Channel's median wait, over a `Condvar` heap", waits),
        row("Channel's throughput, over parking_lot's heap", over(measured.CHANNEL, "LockedHeap")),
        row("Channel's throughput, over crossbeam's FIFO", over(measured.CHANNEL, "Crossbeam")),
        row("Executor, over a `Condvar` heap", over(measured.EXECUTOR, "CondvarHeap")),
        row("Executor, over rayon", over(measured.EXECUTOR, "Rayon")),
    ]
    large = [
        row("Queue, 1 µs of work, over the paper's, by machine", machines),
        row("The same on two sockets, by scenario", shapes),
    ]
    columns = ["Typical", "Worst", "The worst is"]
    return f"{table([f'Measured on {machine()}', *columns], here)}\n{table(['Modelled on 48 to 192 CPUs', *columns], large)}"
