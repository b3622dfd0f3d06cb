import pytest
import yaml

from hesrpt.model.errors import InputError
from hesrpt.model.manifest import parse_speedup
from hesrpt.model.speedup import Amdahl, Measured, PowerLaw
from hesrpt.study.fitting.advice import paste_block
from hesrpt.study.fitting.curve_files import read_curves
from hesrpt.study.fitting.curves import fit_speeds
from hesrpt.study.fitting.quantity import Quantity
from hesrpt.study.fitting.scaling import Selection, fit_table, label_of
from hesrpt.study.reading.source import read_source


def fitted(path, **selection):
    return fit_table(read_source(path), Selection(**selection))


def exponents(scaling):
    return {label_of(group): round(fit.p, 3) for group, fit in scaling.fits.items()}


@pytest.mark.parametrize("widths", [[1, 2, 4, 16, 256], [4, 8, 32, 256]])
@pytest.mark.parametrize(
    "curve", [PowerLaw(0.3), PowerLaw(1), Amdahl(0.75), Amdahl(0.9996)], ids=str
)
def test_exact_data_gives_its_curve_back_with_or_without_one_replica(widths, curve):
    fit = fit_speeds(widths, [7 * curve(width) for width in widths])
    assert fit.curve == curve
    assert fit.speedups == pytest.approx([curve(width) for width in widths], rel=1e-4)
    assert min(fit.power_law.error, fit.amdahls_law.error) < 1e-4


def test_repeats_are_averaged_and_the_error_is_as_defined():
    fit = fit_speeds([1, 1, 2, 4], [0.5, 2, 2, 2])
    assert fit.p == pytest.approx(0.6)
    assert fit.power_law.error == pytest.approx(2 ** (((0.4**2 + 0.2**2) / 2) ** 0.5) - 1)


@pytest.mark.parametrize(
    ("speeds", "reason"),
    [([1, 1.9, 3, 2.5], "slower on 8 replicas than on 4"), ([1, 2.5, 6, 13], "superlinear")],
)
def test_dips_and_superlinear_data_need_points(speeds, reason):
    fit = fit_speeds([1, 2, 4, 8], speeds)
    assert reason in fit.reason
    assert fit.p <= 1
    pasted = yaml.safe_load(paste_block((), fit))
    assert parse_speedup(pasted["speedup"]) == Measured.through(
        zip([1, 2, 4, 8], speeds, strict=True)
    )


def test_too_many_points_are_thinned_and_keep_the_peak():
    widths = range(1, 301)
    curve = fit_speeds(widths, [min(width, 202 - width / 2) for width in widths]).curve
    assert max(curve.speedups) == 134.5
    assert curve.replicas[-1] == 300


@pytest.mark.parametrize(
    "text",
    [
        "replicas,seconds\n1,80\n4,40\n16,20",
        "GPUs;Images/sec\n16;10,0\n4;5,0\n1;2,5",
        "nodes,speedup\n4,2x\n16,4x",
        "nodes,speedup\n4,1\n16,2\n64,4",
        "threads,run,time,time_std\n1,1,40,3\n1,2,160,1\n4,1,40,2\n4,2,40,2\n16,1,20,9\n16,2,,",
        "threads,run1,run2\n1,40,160\n4,40,40\n16,20,20",
        "workers,wall time\n1,1m20s\n4,00:00:40\n16,20s",
        "Scaling on 2 racks\n\nbatch,1,4,16,64\n32,5,10,20,",
        "batch,1.0E+00,4,1.6E+01\n32,5,10,20",
        "model,gpus,time\nbert,1,80\nBERT,4,40\nbert,16,20",
        "1 GPU,4 GPUs,16 GPUs\n80,40,20",
        "| cores | runtime |\n|---|---|\n| 1 | 80 |\n| 4 | 40 |\n| 16 | 20 |",
        "# n   time\n1    80\n4    40\n16   20",
        "device,threads,latency_ms\nA100,1,80\nA100,4,40\nA100,16,20",
    ],
)
def test_layouts_of_a_square_root(saved, text):
    assert exponents(fitted(saved(text))) == {"": 0.5}


GROUPED = "model,batch,gpus,time\na,8,1,8\na,8,4,4\na,16,1,8\na,16,4,2\nb,8,1,8\nb,8,16,4\n"


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ({}, {"model=a, batch=8": 0.5, "model=a, batch=16": 1, "model=b, batch=8": 0.25}),
        ({"where": ["Model=A", "batch=16.0"]}, {"": 1}),
        ({"by": ["model"]}, {"model=a": 0.75, "model=b": 0.25}),
        ({"where": ["model=a"], "by": []}, {"": 0.75}),
    ],
)
def test_groups_are_found_or_chosen(saved, selection, expected):
    assert exponents(fitted(saved(GROUPED), **selection)) == expected


def test_jobs_side_by_side_are_groups(saved):
    scaling = fitted(saved("threads,sort,grep\n1,8,8\n4,4,2\n"))
    assert exponents(scaling) == {"column=sort": 0.5, "column=grep": 1}
    assert scaling.overall.p == pytest.approx(0.75)


def test_unclear_values_need_the_flag(saved):
    path = saved("nodes,result\n1,10\n4,12\n")
    with pytest.raises(InputError, match="pass --kind time"):
        fitted(path)
    assert fitted(path, quantity=Quantity.THROUGHPUT).overall.p == pytest.approx(0.1315, abs=1e-4)
    assert "do not help" in fitted(path, quantity=Quantity.TIME).overall.remarks[-1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gpus,time\n1,8\n2,0", "line 3: time: '0' is not above 0"),
        ("gpus,time\n1,8\n2,-4", "line 3: time: '-4' is not above 0"),
        ("gpus,time\n1,8\n2,NaN", "line 3: time: 'NaN' is not a number"),
        ("gpus,time\n1,8\n2,1e200", "line 3: time: '1e200' is too large"),
        ("gpus,time\n1,8\n0,4", "line 3: a width must be from 1"),
        ("gpus,time\n1,8\n2.5,4", "line 3: gpus: '2.5' is not a whole number"),
        ("gpus,time\n4,8\n4,9", "two widths or more"),
        ("gpus,time\n1,1e9\n2,1", "over a million times"),
        ("gpus,images_per_sec_per_gpu\n1,8\n2,7", "pass --value COLUMN"),
        ("cards,time\n1,8\n2,4", "pass --width COLUMN"),
        ("1,80\n2,50\n4,30", "no header"),
        ("model,cards,result\na,1,8.5\na,2,4\na,4,3", "line 1: .*--width COLUMN.*cards"),
        ("batch,n/a,2,4\n32,5,8,11", "line 1: .*is not a number of replicas"),
    ],
)
def test_a_bad_table_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        fitted(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "speedup: {p: 0.5}\n---\nspeedup: {p: 1}",
        "- p: 0.5\n- p: 1",
        "model,gpus,time\na,1,8\na,4,4\nb,1,8\nb,4,2",
    ],
)
def test_curve_files(saved, text):
    assert read_curves(saved(text)) == [PowerLaw(0.5), PowerLaw(1)]


@pytest.mark.parametrize(
    ("name", "where", "p", "amdahl"),
    [
        ("elasticflow-vgg16.csv", ["global_batch_size=256"], 0.742, 0.952),
        ("elasticflow-bert.csv", ["global_batch_size=128"], 0.333, 0.693),
        ("parsec.csv", ["Benchmark=blackscholes", "Bind=close"], 0.395, 0.791),
    ],
)
def test_public_scaling_tables(public_data, name, where, p, amdahl):
    fit = fitted(public_data / "scaling" / name, where=where).overall
    assert (round(fit.p, 3), round(fit.amdahl, 3)) == (p, amdahl)
    assert fit.amdahls_law.error < fit.power_law.error
