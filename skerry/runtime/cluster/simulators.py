"""What a job's command says of the MPI processes that it starts."""

import os
import re
from typing import NamedTuple

from skerry.problems.problem import Problem
from skerry.problems.programs.command import Command


class Simulator(NamedTuple):
    """The needs of one evaluation."""

    cores: int = 1
    nodes: int = 1
    by_srun: bool = False


def simulator_of(problem: Problem) -> Simulator:
    """Of its widest step. A launcher inside a script or a function is not seen."""
    steps = problem.function._steps if isinstance(problem.function, Command) else []
    found = [_of_step(words) for words in steps] or [Simulator()]
    return max(found)._replace(by_srun=any(step.by_srun for step in found))


def _of_step(words: list[str]) -> Simulator:
    program = os.path.basename(words[0]).split(".")[0]
    # The launcher's own options end at the first word that is neither an option nor follows one.
    end = next((i for i in range(1, len(words)) if not words[i].startswith("-") and _is_whole(words[i - 1], i)), None)
    options = " ".join(words[1:end])

    def count(names: str) -> int:
        return max(int(found[1]), 1) if (found := re.search(rf"(?<!\S)(?:{names})[ =]?(\d+)(?!\S)", options)) else 0

    if program == "srun":
        nodes = count("-N|--nodes") or 1
        tasks = count("-n|--ntasks") or nodes * (count("--ntasks-per-node") or 1)
        return Simulator(tasks * (count("-c|--cpus-per-task") or 1), nodes, by_srun=True)
    return Simulator(count("--?n|--?np") or 1) if program in ("mpiexec", "mpirun", "prterun") else Simulator()


def _is_whole(word: str, place: int) -> bool:
    """Whether it cannot take the next word as its value."""
    return place == 1 or not word.startswith("-") or "=" in word or word[-1].isdigit()
