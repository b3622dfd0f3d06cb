"""Plants small faults in control/ and policy/, one at a time, and counts those that tests catch.

python -m tests.mutants [--count 300] [--seed 0] [NUMBER...]

mutmut makes the faults. Each is tried on the quick tests that reach its line, fastest first, which
takes minutes where mutmut's own runner takes hours. A fault that makes them hang counts as caught.
"""

import argparse
import difflib
import multiprocessing
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import coverage
import libcst
import pytest
from mutmut.mutation.file_mutation import create_mutations

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "scheduler" / "hesrpt"
TESTS = ("tests/control", "tests/policy", "tests/backends", "tests/test_metrics.py")
# Not the public data, so that anyone gets the same count.
ENVIRONMENT = {"HESRPT_DATA": "", "HYPOTHESIS_PROFILE": "no-shrinking", "OPENBLAS_NUM_THREADS": "1"}
TARGET = 0.9
_MOST_MEMORY = 4 * 2**30


class Mutant(NamedTuple):
    file: Path
    line: int
    source: str

    def diff(self):
        changes = difflib.ndiff(self.file.read_text().splitlines(), self.source.splitlines())
        return "\n".join(f"    {line[0]} {line[2:].strip()}" for line in changes if line[0] in "+-")


def is_in_function(mutation):
    """These are the ones that `mutmut run` would try."""
    return isinstance(mutation.contained_by_top_level_function, libcst.FunctionDef)


def sample(count, seed):
    found = []
    for file in sorted([*PACKAGE.glob("control/**/*.py"), *PACKAGE.glob("policy/**/*.py")]):
        module, mutations, *_ = create_mutations(str(file), file.read_text())
        found += [(file, module, each) for each in mutations if is_in_function(each)]
    print(f"{count} of {len(found)} possible faults, seed {seed}", flush=True)
    for file, module, mutation in random.Random(seed).sample(found, count):
        source = module.deep_replace(mutation.original_node, mutation.mutated_node).code
        pairs = zip(module.code.splitlines(), source.splitlines(), strict=False)
        line = next(number for number, (old, new) in enumerate(pairs, 1) if old != new)
        yield Mutant(file, line, source)


def survey(folder):
    """Runs the tests once. Returns which reach each line, and the seconds that each takes."""
    data = folder / "coverage"
    flags = (f"--cov={PACKAGE}", "--cov-context=test", "--cov-report=", "--durations=0", "-vv")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "--numprocesses=auto", *flags, *TESTS],
        cwd=ROOT,
        env=os.environ | {"COVERAGE_FILE": str(data)},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"The tests must pass first:\n{done.stdout[-3000:]}")
    timings = (line.split(maxsplit=2) for line in done.stdout.splitlines() if "s call  " in line)
    reached = coverage.CoverageData(data)
    reached.read()
    return reached, {test: float(seconds.rstrip("s")) for seconds, _, test in timings}


def tests_for(mutant, reached, seconds):
    by_line = reached.contexts_by_lineno(str(mutant.file))
    # A line with no code of its own, such as a default argument's, goes with the next that has.
    for line in range(mutant.line, mutant.line + 10):
        if tests := {each.rpartition("|")[0] for each in by_line.get(line, ()) if each}:
            return sorted(tests, key=lambda test: (seconds[test], test))
    return []


def is_caught(mutant, tests, seconds):
    if not tests:
        return False
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(PACKAGE, Path(folder, "hesrpt"))
        (copy / mutant.file.relative_to(PACKAGE)).write_text(mutant.source)
        run = multiprocessing.get_context("fork").Process(
            target=_run_tests, args=(folder, tests, seconds)
        )
        run.start()
        run.join()
    assert run.exitcode != pytest.ExitCode.USAGE_ERROR
    return run.exitcode != 0


def _run_tests(folder, tests, seconds):
    class InOrderAndInTime:
        def pytest_collection_modifyitems(self, items):
            by_name = {item.nodeid: item for item in items}
            items[:] = [by_name[test] for test in tests]

        def pytest_runtest_setup(self, item):
            signal.alarm(5 + round(2 * seconds[item.nodeid]))

    sys.path.insert(0, folder)
    resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    os.dup2(sys.stdout.fileno(), sys.stderr.fileno())
    signal.alarm(60)
    files = sorted({test.partition("::")[0] for test in tests})
    with chdir(ROOT):
        flags = ["-x", "--tb=no", "-p", "no:cacheprovider", "-p", "no:cov", "-p", "no:xdist"]
        sys.exit(pytest.main([*flags, *files], [InOrderAndInTime()]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("numbers", type=int, nargs="*", help="only these of the sample")
    arguments = parser.parse_args()
    os.environ.update(ENVIRONMENT)
    mutants = dict(enumerate(sample(arguments.count, arguments.seed)))
    mutants = {number: mutants[number] for number in arguments.numbers or mutants}
    # Loaded once here, and not again for each fault.
    for library in ("numpy", "scipy.optimize", "hypothesis.stateful", "pydantic", "kubernetes"):
        import_module(library)
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as workers:
        reached, seconds = survey(Path(folder))
        verdicts = {
            number: workers.submit(is_caught, mutant, tests_for(mutant, reached, seconds), seconds)
            for number, mutant in mutants.items()
        }
        survivors = 0
        for number, mutant in mutants.items():
            if not verdicts[number].result():
                survivors += 1
                place = f"{mutant.file.relative_to(PACKAGE)}:{mutant.line}"
                print(f"{number} survived, in {place}\n{mutant.diff()}", flush=True)
    caught = 1 - survivors / len(mutants)
    print(f"Caught {len(mutants) - survivors} of {len(mutants)}: {caught:.1%}")
    sys.exit(caught < TARGET)


if __name__ == "__main__":
    main()
