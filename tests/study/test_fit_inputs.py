"""Scaling tables as they are published. Every one here has speeds of k to the 0.5."""

import json
from pathlib import Path

import pytest

from hesrpt.model.errors import InputError
from hesrpt.study.fitting.quantity import Batch
from hesrpt.study.fitting.scaling import Selection, fit_table
from hesrpt.study.reading.source import Source

TABLE = "| GPUs | Speed |\n|--|--:|\n| 1 | {} |\n| 4 GPUs | {} |\n| **16** | {} |\n"
COMMANDS = (
    "| Command | Mean [ms] | Min [ms] | Max [ms] | Relative |\n|:---|---:|---:|---:|---:|\n"
    "| `x264 -t 1` | 80.0 ± 1.5 | 1 | 1 | 2.00 |\n| `x264 -t 4` | 40.0 ± 1.0 | 1 | 1 | 1.00 |\n"
)
HYPERFINE = [
    {"command": f"{program} -j {k}", "mean": scale / k**0.5, "parameters": {"j": str(k)}}
    for k in (1, 4, 16)
    for program, scale in (("make", 8), ("ninja", 6))
]


def fit(text, **selection):
    return fit_table(Source(Path("t"), text), Selection(**selection))


@pytest.mark.parametrize(
    ("text", "selection", "groups"),
    [
        (TABLE.format("500 img/s", "1,000.0 img/s", "2k img/s"), {}, 1),
        (TABLE.format("2 s/it", "1s/it", "500 ms/it"), {}, 1),
        (f"# Title\n\nOn 8 nodes.\n\n{TABLE.format(1, 2, 4)}\nMore, text.\n", {}, 1),
        (f"a | b\n-|-\nx | y\n\n{TABLE.format('1 ± 0.1', '2 +/- 0.1', '**4**')}", {}, 1),
        (f"{TABLE.format(1, 1, 1)}\n{TABLE.format(1, 2, 4)}", {"table": 2}, 1),
        ("gpus,throughput,speedup vs v100\n1,10,3\n4,20,3\n", {}, 1),
        ("gpus,throughput,speedup vs v100\n4,10,3\n16,20,3.1\n", {}, 1),
        ("replicas,per_device_batch_size,step_time\n1,8,1\n4,8,2\n", {}, 1),
        ("replicas,local_batch,it/s\n1,8,2\n4,8,1\n", {}, 1),
        ("replicas,local_batch,samples/s\n1,8,1\n4,8,2\n", {}, 1),
        ("replicas,local_batch,epoch_time\n1,8,2\n4,8,1\n", {}, 1),
        ("replicas,global_batch,step_time\n1,8,1\n4,32,2\n", {}, 1),
        ("replicas,seconds\n1,1\n4,2\n", {"batch": Batch.PER_REPLICA}, 1),
        ("replicas,local_batch,step_time\n1,8,2\n4,8,1\n", {"batch": Batch.TOTAL}, 1),
        (json.dumps({"results": HYPERFINE}), {}, 2),
        ("command,mean,min,max,parameter_threads\na 1,8,1,1,1\na 4,4,1,1,4\n", {}, 1),
        (COMMANDS, {"width": "Command"}, 1),
    ],
)
def test_it_is_read_rightly(text, selection, groups):
    fits = fit(text, **selection).fits

    assert [each.p for each in fits.values()] == pytest.approx([0.5] * groups)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TABLE.format("900 MB/s", "1.8 GB/s", "3.6 GB/s"), "line 4.*not in 'MB/s'"),
        (TABLE.format("2 s/it", "1 it/s", "2 it/s"), "line 4.*not in 's/it'"),
        (f"{TABLE.format(1, 1, 1)}\n{TABLE.format(1, 2, 4)}", r"--table, one of 1 \(line 1\), 2"),
        (COMMANDS, "line 1: found no column of widths: pass --width Command.*'Mean"),
        ('{"gpus": [1, 2]}', "JSON is not read, but for hyperfine's"),
    ],
)
def test_it_is_refused_with_the_cause(text, words):
    with pytest.raises(InputError, match=words):
        fit(text)


@pytest.mark.parametrize(
    "text", ["gpus,local_batch,time\n1,8,2\n4,8,1\n", "gpus,batch,step_time\n1,8,1\n4,8,1.1\n"]
)
def test_a_doubt_about_the_batch_names_its_flag(text):
    assert any("--batch per-replica" in note for note in fit(text).notes)
