import sys

import pytest

from hesrpt.cli import main


@pytest.fixture
def hesrpt(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hesrpt.cli.cluster.run.set_up_logs", lambda *_: None)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(line, code=0, **files):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        monkeypatch.setattr(sys, "argv", ["hesrpt", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == code, printed.err
        return printed.err if code else printed.out

    return run
