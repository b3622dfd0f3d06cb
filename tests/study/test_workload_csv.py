import gzip

import pytest

from hesrpt.model.errors import InputError
from hesrpt.model.job import JobSpec
from hesrpt.model.speedup import Amdahl, Measured, PowerLaw
from hesrpt.model.workload import Submission
from hesrpt.study.reading import source
from hesrpt.study.workloads import read_workload

CLEAN = "name,arrival,size,p,max_replicas\ncafé,0,1500.25,0.8,16\nb,12.5,2h,0.5,8\n"
JOBS = [
    Submission("café", 0, JobSpec(1500.25, PowerLaw(0.8), max_replicas=16)),
    Submission("b", 12.5, JobSpec(7200, PowerLaw(0.5), max_replicas=8)),
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SPELLINGS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1500", "1.500"),
    "thousands spaces": GERMAN.replace("1500", "1\xa0500"),
    "thousands commas": CLEAN.replace("1500.25", '"1,500.25"'),
    "exponent": CLEAN.replace("1500.25", "1.50025E+03"),
    "whole number with a point": CLEAN.replace(",16", ",16.0"),
    "clock": CLEAN.replace("2h", "02:00:00"),
    "header as words": CLEAN.replace("max_replicas", "Max Replicas ").replace("name", "NAME"),
    "title and blank rows": "Jobs, by size and name\n\n" + CLEAN.replace("16\n", "16\n \n,,,,\n"),
    "sep line": "sep=;\n" + GERMAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "comment": CLEAN + "# checked on Monday\n",
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_jobs(saved, content):
    assert read_workload(saved(content)) == JOBS


def test_rows_may_mix_curves_and_leave_options_empty(saved):
    jobs = read_workload(
        saved(
            "name,size (min),p,amdahl,points,min_replicas,step,weight,requested,parkable\n"
            "a,2,,0.9,,2,2,3,4,no\n"
            'b,1h,,,"1:1 2:1,8 4:3.1",,,,,\n'
        )
    )
    first = JobSpec(120, Amdahl(0.9), min_replicas=2, step=2, weight=3, requested=4, parkable=False)
    second = JobSpec(3600, Measured.through([(2, 1.8), (4, 3.1)]))
    assert jobs == [Submission("a", 0, first), Submission("b", 0, second)]


@pytest.mark.parametrize(
    ("cells", "arrivals"),
    [(("2024-01-31 10:01", "2024-01-31 10:00"), [60, 0]), (("45000.5", "45001"), [45000.5, 45001])],
)
def test_arrivals_are_dates_or_else_seconds(saved, cells, arrivals):
    jobs = read_workload(saved("name,arrival,size,p\na,{},1,1\nb,{},1,1\n".format(*cells)))
    assert [job.arrival for job in jobs] == arrivals


def test_a_guessed_code_page_and_an_unknown_column_are_mentioned(saved, caplog):
    read_workload(saved("name,size,p,owner\ncafé,1,1,me\n".encode("cp1252")))
    assert "line 2: not UTF-8" in caplog.text
    assert "ignoring the column 'owner'" in caplog.text


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("c,0,-5,0.5,8", "size must be from"),
        ("c,0,0,0.5,8", "size must be from"),
        ("c,0,NaN,0.5,8", "size: 'NaN' is not"),
        ("c,0,1e300,0.5,8", "size must be from"),
        ("c,0,1e999,0.5,8", "size: '1e999' is too large"),
        ("c,-1,5,0.5,8", "arrival: -1.0 is negative"),
        ("c,,5,0.5,8", "arrival: is empty"),
        ("c,0,5,1.5,8", "p must be above 0 and at most 1"),
        ("c,0,5,0.5,2.5", "max_replicas: '2.5' is not a whole number"),
        ("c,0,10:30,0.5,8", "could be hours or minutes"),
        ("c,0,5,0,5,8", "6 fields under a header of 5"),
        ("b,0,5,0.5,8", "the name 'b' is also on line 3"),
        (",0,5,0.5,8", "name: must have 1 to 253"),
        ("Total,12.5,8700.25,1,24", "a row of totals"),
        ('"c,0,5,0.5,8\nd,0,5,0.5,8', "a quote is not closed"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(saved, row, cause):
    with pytest.raises(InputError, match=f"input, line 4: .*{cause}"):
        read_workload(saved(f"{CLEAN}{row}\n"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("name,size,p\n", "line 1: there are no rows"),
        ("name,size,p,amdahl\na,1,1,1\n", "exactly one of p, amdahl and points"),
        ("name,size,declared_size\na,1,0\n", "line 2: declared_size must be from"),
        ("name,size,p,max_replica\na,1,1,2\n", "'max_replica': is it max_replicas"),
        ("name,size,Size,p\na,1,2,1\n", "'size' and 'Size' say the same thing"),
        ("name,size,p\n,hours,\u2013\na,1,1\n", "line 2: this looks like a row of units"),
        ("name;size;p\na;1.500;1\n", "line 2: size: '1.500' could be 1.5 or 1500"),
        ('name,size,p\na,"1,500",1\n', "line 2: size: '1,500' could be 1.5 or 1500"),
        ("name,size,points\na,1,2:fast\n", "line 2: points: '2:fast' is not REPLICAS:SPEEDUP"),
        (b"PK\x03\x04sheet", "a spreadsheet"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "gzip data is damaged"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_workload(saved(content))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="absent: cannot be read: no such file"):
        read_workload(tmp_path / "absent")


def test_the_limit_of_size_holds_after_unpacking(saved, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", source.MIB)
    with pytest.raises(InputError, match="holds over 1 MiB"):
        read_workload(saved(gzip.compress(CLEAN.encode() + b" " * source.MIB, mtime=0)))
