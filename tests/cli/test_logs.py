import json
import logging

import pytest

from hesrpt.cli.logs import LogFormat, _Formatter

RECORD = logging.makeLogRecord({"msg": "resized", "levelname": "INFO", "to": 4, "job": "a\nb c"})


@pytest.mark.parametrize("style", LogFormat)
def test_a_record_is_one_line_whatever_its_fields_hold(style):
    [line] = _Formatter(style).format(RECORD).splitlines()

    if style is LogFormat.JSON:
        assert json.loads(line).items() >= {"msg": "resized", "to": 4, "job": "a\nb c"}.items()
    else:
        assert line.endswith('INFO    resized to=4 job="a\\nb c"')
