"""Whatever a stranger has written into an object reaches a terminal only as text."""

import json
import logging
import sys

import pytest
import yaml
from rich.text import Text

from hesrpt.cli import terminal
from hesrpt.cli.cluster.explanation import print_explanation
from hesrpt.cli.job_table import JobRow, job_table
from hesrpt.cli.logs import LogFormat, _Formatter
from hesrpt.cli.options import Format, print_data
from hesrpt.control.snapshot import JobId
from hesrpt.control.status import JobStatus
from hesrpt.model.errors import ClusterError

NASTY = "a\x1b[2J\x9b1m\x07\r\u202e[/red]\nb"
AS_TEXT = r"a\x1b[2J\x9b1m\x07\r\u202e[/red]\nb"


def is_only_text(printed):
    return all(line.isprintable() for line in printed.split("\n"))


def test_a_cell_stays_in_its_row_and_its_column(capsys):
    pools = {"x": NASTY, "y": "plain"}
    rows = [
        JobRow(JobId("ns", name, ""), pool, JobStatus(), "Job/t") for name, pool in pools.items()
    ]

    terminal.console().print(job_table(rows, 0, wide=True))

    _, first, second = capsys.readouterr().out.splitlines()
    assert AS_TEXT in first
    assert first.index("Job/t") == second.index("Job/t")


def test_a_sentence_of_explain_stays_one_line(capsys):
    print_explanation({"why": [f"There is no MalleablePool {NASTY}."]})

    assert capsys.readouterr().out.strip() == f"Why  There is no MalleablePool {AS_TEXT}."


def test_a_terminal_gets_our_colours_and_none_of_theirs(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    terminal.guard_output()

    terminal.console().print(Text("ours", "bold"), NASTY)

    assert is_only_text(capsys.readouterr().out.replace("\x1b[1mours\x1b[0m", "", 1))


def test_print_is_guarded_and_a_pods_log_is_not(capfd):
    terminal.guard_output()

    print(NASTY, flush=True)
    print(NASTY, file=sys.stderr)
    printed = capfd.readouterr()
    sys.stdout.buffer.write(b"\x1b[1m")
    sys.stdout.buffer.flush()

    assert printed.out == printed.err == AS_TEXT.replace(r"\n", "\n") + "\n"
    assert capfd.readouterr().out == "\x1b[1m"


def test_an_error_is_text(hesrpt, monkeypatch):
    def refuse(*_):
        raise ClusterError(NASTY)

    monkeypatch.setattr("hesrpt.cli.cluster.status.connected", refuse)

    assert is_only_text(hesrpt("status", code=1))


@pytest.mark.parametrize("output", [Format.JSON, Format.YAML])
@pytest.mark.parametrize("value", [NASTY, "only \u202e this", "größe"])
def test_data_is_text_and_reads_back_unchanged(capsys, output, value):
    terminal.guard_output()

    print_data({"pool": value}, output)

    printed = capsys.readouterr().out
    assert is_only_text(printed)
    assert yaml.safe_load(printed) == {"pool": value}


@pytest.mark.parametrize("style", LogFormat)
def test_a_log_record_is_one_line_of_text_even_with_a_traceback(style):
    error = ValueError(NASTY)
    fields = {"msg": NASTY, "pool": NASTY, "exc_info": (ValueError, error, None)}

    line = _Formatter(style).format(logging.makeLogRecord(fields | {"levelname": "ERROR"}))

    assert line.isprintable()
    assert "ValueError" in line
    assert style is LogFormat.TEXT or json.loads(line)["msg"] == NASTY
