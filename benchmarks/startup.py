"""How long the command takes to print its help, beside importing scikit-learn."""

import resource
import subprocess
import sys

from .publish import publish

RUNS = 5
COMMANDS = {
    '`python -c "import sklearn.linear_model"`': ["-c", "import sklearn.linear_model"],
    "`lorp-opt --help`": ["-m", "lorp_opt", "--help"],
    "`lorp-opt fit --help`": ["-m", "lorp_opt", "fit", "--help"],
}


def seconds(arguments: list[str]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    times = [min(seconds(arguments) for _ in range(RUNS)) for arguments in COMMANDS.values()]
    rows = [[c, f"{t:.2f}", f"{t / times[0]:.2f}"] for c, t in zip(COMMANDS, times, strict=True)]
    publish("benchmarks.md", "startup", ["command", "seconds", "ratio"], rows)


if __name__ == "__main__":
    main()
