"""Plants small faults in the source, one at a time, and counts those that the quick tests catch.

python -m tests.mutants [NUMBER...] [--count 300] [--seed 0] [--only PATH...] [--tests PATH...]

mutmut makes the faults. Each is tried on the quick tests that reach it, fastest first, which
takes minutes where mutmut's own runner takes hours. A fault that makes them hang counts as caught.

The faults are a seeded sample from control/, policy/, backends/kube and cli/cluster. A whole run
takes about half an hour of CPU, is not in CI, and fails if under 85% are caught. To try a part:

    python -m tests.mutants --only backends/kube/write --tests tests/kube/write
"""

import argparse
import ast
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
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import coverage
import libcst
import pytest
from mutmut.mutation.file_mutation import create_mutations

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = ROOT / "scheduler" / "hesrpt"
AREAS = ("control", "policy", "backends/kube", "cli/cluster")
TESTS = (
    "tests/control",
    "tests/policy",
    "tests/backends",
    "tests/kube",
    "tests/cli",
    "tests/test_metrics.py",
)
# Not the public data, so that anyone gets the same count.
ENVIRONMENT = {"HESRPT_DATA": "", "HYPOTHESIS_PROFILE": "no-shrinking", "OPENBLAS_NUM_THREADS": "1"}
TARGET = 0.85
_MOST_MEMORY = 4 * 2**30
# Loaded once, and not again for each fault.
_LIBRARIES = ("numpy", "scipy.optimize", "hypothesis.stateful", "pydantic", "kubernetes", "typer")


class Mutant(NamedTuple):
    file: Path
    line: int
    source: str

    @property
    def area(self):
        return next(area for area in AREAS if self.file.is_relative_to(PACKAGE / area))

    def diff(self):
        changes = difflib.ndiff(self.file.read_text().splitlines(), self.source.splitlines())
        return "\n".join(f"    {line[0]} {line[2:].strip()}" for line in changes if line[0] in "+-")

    def lines_that_run_it(self):
        """Those of its statement. For a default argument, those of the function's body."""
        around = [
            node
            for node in ast.walk(ast.parse(self.file.read_text()))
            if isinstance(node, ast.stmt) and node.lineno <= self.line <= node.end_lineno
        ]
        inmost = around[-1]
        first = inmost.body[0] if isinstance(inmost, ast.FunctionDef) else inmost
        return range(first.lineno, inmost.end_lineno + 1)


def source_files(paths):
    """The areas' files under these paths, which start at the package or at the checkout."""
    files = [file for area in AREAS for file in (PACKAGE / area).rglob("*.py")]
    chosen = set()
    for path in paths:
        under = {
            file
            for file in files
            if file.is_relative_to(PACKAGE / path) or file.is_relative_to(ROOT / path)
        }
        if not under:
            sys.exit(f"{path} holds no source of {', '.join(AREAS)}")
        chosen |= under
    return sorted(chosen)


def is_in_function(mutation):
    """These are the ones that `mutmut run` would try."""
    return isinstance(mutation.contained_by_top_level_function, libcst.FunctionDef)


def sample(files, count, seed):
    found = []
    for file in files:
        module, mutations, *_ = create_mutations(str(file), file.read_text())
        found += [(file, module, each) for each in mutations if is_in_function(each)]
    count = min(count, len(found))
    print(f"{count} of {len(found)} possible faults, seed {seed}", flush=True)
    for file, module, mutation in random.Random(seed).sample(found, count):
        source = module.deep_replace(mutation.original_node, mutation.mutated_node).code
        yield Mutant(file, mutation.source_span.start_line, source)


class Survey:
    """One run of the tests, to learn which lines each reaches and how many seconds it takes."""

    def __init__(self, paths, workers, folder):
        data = folder / "coverage"
        flags = [f"--cov={PACKAGE}", "--cov-context=test", "--cov-report=", "--durations=0", "-vv"]
        flags += [f"--numprocesses={workers}"] if workers > 1 else []
        done = subprocess.run(
            [sys.executable, "-m", "pytest", *flags, *paths],
            cwd=ROOT,
            env=os.environ | {"COVERAGE_FILE": str(data)},
            capture_output=True,
            text=True,
        )
        if done.returncode:
            sys.exit(f"The tests must pass first:\n{(done.stdout + done.stderr)[-3000:]}")
        self.seconds = Counter()
        for line in done.stdout.splitlines():
            match line.split(maxsplit=2):
                case [seconds, "setup" | "call" | "teardown", test]:
                    self.seconds[test] += float(seconds.rstrip("s"))
        self._reached = coverage.CoverageData(data)
        self._reached.read()

    def tests_for(self, mutant):
        """The tests that might catch a fault, with their seconds, the likeliest first."""
        contexts = self._contexts(mutant.file, mutant.lines_that_run_it())
        tests = self._fastest_first(contexts)
        # A fixture may be shared by a file's tests, of which only the first sets it up.
        files = {_file_of(each) for each in contexts if each.endswith("|setup")}
        if "" in contexts:  # It runs at import, so any file that tests its folder may rely on it.
            tests += self._fastest_first(self._contexts(mutant.file))
            for neighbour in mutant.file.parent.glob("*.py"):
                files.update(map(_file_of, self._contexts(neighbour)))
        tests += self._fastest_first(f"{test}|" for test in self.seconds if _file_of(test) in files)
        return {test: self.seconds[test] for test in tests}

    def _contexts(self, file, lines=None):
        """Each is "test|phase", or is empty for what ran outside every test."""
        by_line = self._reached.contexts_by_lineno(str(file))
        return {context for line in lines or by_line for context in by_line.get(line, ())}

    def _fastest_first(self, contexts):
        tests = {context.rpartition("|")[0] for context in contexts if context}
        return sorted(tests, key=lambda test: (self.seconds[test], test))


def _file_of(test):
    return test.partition("::")[0]


def passes(tests, mutant=None, log=os.devnull):
    """Runs the tests on a copy of the package, which has the fault if one is given."""
    if not tests:
        return True
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(PACKAGE, Path(folder, "hesrpt"))
        if mutant:
            (copy / mutant.file.relative_to(PACKAGE)).write_text(mutant.source)
        run = multiprocessing.get_context("fork").Process(
            target=_run_tests, args=(folder, tests, log)
        )
        run.start()
        run.join()
    return run.exitcode == 0


def _allow(seconds):
    """Ends the process after this much CPU time. The clock's limit is loose, for busy machines."""
    signal.setitimer(signal.ITIMER_PROF, seconds)
    signal.alarm(round(4 * seconds))


def _run_tests(folder, tests, log):
    class InOrderAndInTime:
        def pytest_collection_modifyitems(self, items):
            by_name = {item.nodeid: item for item in items}
            # A fault can change the name of a parametrized test, which is not catching it.
            items[:] = [by_name[test] for test in tests if test in by_name] or items

        def pytest_runtest_setup(self, item):
            _allow(5 + 2 * tests.get(item.nodeid, 0))

    sys.path.insert(0, folder)
    os.environ["PYTHONPATH"] = folder
    # Not RLIMIT_AS, which also counts the address space that each thread only reserves.
    resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, _MOST_MEMORY))
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT), sys.stdout.fileno())
    os.dup2(sys.stdout.fileno(), sys.stderr.fileno())
    _allow(60)
    flags = ["-x", "--tb=no", f"--basetemp={folder}/tmp"]
    flags += ["-p", "no:cacheprovider", "-p", "no:cov", "-p", "no:xdist"]
    with chdir(ROOT):
        outcome = pytest.main([*flags, *sorted(set(map(_file_of, tests)))], [InOrderAndInTime()])
    sys.stdout.flush()
    os._exit(outcome)  # Without waiting for threads that the tests left behind.


def check_without_a_fault(tests, folder):
    """A test that failed under the limits alone would seem to catch every fault that it reaches."""
    log = folder / "log"
    if not passes(tests, log=log):
        sys.exit(f"The tests fail with no fault planted:\n{log.read_text()[-3000:]}")


def print_shares(mutants, caught):
    tried_in = Counter(mutant.area for mutant in mutants)
    caught_in = Counter(mutant.area for mutant in caught)
    for area in filter(tried_in.get, AREAS):
        share = caught_in[area] / tried_in[area]
        print(f"  {area}: {caught_in[area]} of {tried_in[area]}, {share:.1%}")
    print(f"Caught {len(caught)} of {len(mutants)}: {len(caught) / len(mutants):.1%}")


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("numbers", type=int, nargs="*", help="only these of the sample")
    add("--count", type=int, default=300, help="how many faults to sample")
    add("--seed", type=int, default=0, help="picks the sample")
    add("--only", nargs="+", default=AREAS, metavar="PATH", help="sample only this source")
    add("--tests", nargs="+", default=TESTS, metavar="PATH", help="use only these tests")
    add("--workers", type=int, default=os.cpu_count(), help="how many processes run tests")
    return parser.parse_args()


def main():
    arguments = parse_arguments()
    mutants = dict(enumerate(sample(source_files(arguments.only), arguments.count, arguments.seed)))
    mutants = {number: mutants[number] for number in arguments.numbers or mutants}
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(arguments.workers) as workers:
        # Another home, so that no fault can lead a test to your own kubeconfig.
        os.environ.update(ENVIRONMENT, HOME=folder)
        for library in _LIBRARIES:
            import_module(library)
        survey = Survey(arguments.tests, arguments.workers, Path(folder))
        tests = {number: survey.tests_for(mutant) for number, mutant in mutants.items()}
        used = {test: seconds for each in tests.values() for test, seconds in each.items()}
        check_without_a_fault(used, Path(folder))
        runs = {number: workers.submit(passes, tests[number], mutants[number]) for number in tests}
        caught = []
        for number, mutant in mutants.items():
            if runs[number].result():
                fate = "survived" if tests[number] else "was not reached"
                place = f"{mutant.file.relative_to(PACKAGE)}:{mutant.line}"
                print(f"{number} {fate}, in {place}\n{mutant.diff()}", flush=True)
            else:
                caught.append(mutant)
    print_shares(mutants.values(), caught)
    sys.exit(len(caught) / len(mutants) < TARGET)


if __name__ == "__main__":
    main()
