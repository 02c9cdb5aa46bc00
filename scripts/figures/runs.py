"""Running commands. Each output is saved, so two figures of one command agree, and a broken run can go on."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from manual import ROOT

TARGET = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
WORK = TARGET / "figures"
ATTEMPTS = 3

Json = dict[str, Any]


def output(command: str) -> str:
    """What `command` prints. It runs in the folder `WORK`, where `numaq` is the release build."""
    saved = WORK / hashlib.sha256(command.encode()).hexdigest()[:16]
    if saved.exists():
        return saved.read_text()
    WORK.mkdir(parents=True, exist_ok=True)
    environment = {**os.environ, "PATH": f"{TARGET / 'release'}{os.pathsep}{os.environ['PATH']}"}
    for _ in range(ATTEMPTS):
        print(command, file=sys.stderr)
        folder = ROOT if command.startswith(("cargo", "make")) else WORK
        run = subprocess.run(command, shell=True, cwd=folder, env=environment, capture_output=True, text=True)
        if run.returncode != 0:
            sys.exit(run.stderr)
        if not re.search(r'"disturbed": true|"host_was_busy": true|\(disturbed\)', run.stdout):
            saved.write_text(run.stdout)
            return run.stdout
    sys.exit("other work disturbed that command every time; run this on a quiet machine")


def report(command: str) -> Json:
    found: Json = json.loads(output(f"{command} --json"))
    return found


def results(command: str, key: str = "queue") -> dict[str, Json]:
    """The results of one shape, by the name of their queue or channel."""
    return {result[key]: result for result in report(command)["results"]}


def keep_plot(made: str) -> None:
    """Copies a plot that a command has written into the manual."""
    shutil.copy(WORK / made, ROOT / "docs")


def machine() -> str:
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cpu = re.sub(r"\((R|TM)\)| Processor| CPU", "", name[1]) if name else os.uname().machine
    return f"{len(os.sched_getaffinity(0))} CPUs ({cpu})"


def measured_by(command: str) -> str:
    return f"\nMeasured on {machine()}, by `{command}`.\n"


def modelled_by(command: str) -> str:
    return f"\nModelled, by `{command}`.\n"
