import pytest
from fixtures.jobs import info_of

from distributed_kaczmarz import InputError

CSV = """\
experiment,method,m,xi,iterations,cpu_seconds
Größe,nskm,3000,0.1,101567,5.248
Größe,nrk,3000,,,
"""
ROWS = [
    {
        "experiment": "grösse",
        "method": "nskm",
        "m": 3000,
        "xi": 0.1,
        "iterations": 101567,
        "cpu_seconds": 5.248,
    },
    {"experiment": "grösse", "method": "nrk", "m": 3000, "xi": None, "iterations": None, "cpu_seconds": None},
]
GERMAN = CSV.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(write, small):
    def read(content):
        path = write("figures.csv", content)
        job = small(reference=path.with_name("Figures.CSV"), experiments={"Größe": {}})
        return info_of(job).reference

    return read


SAVED = {
    "plain": CSV,
    "mark": CSV.encode("utf-8-sig"),
    "utf-16 with tabs": CSV.replace(",", "\t").encode("utf-16"),
    "code page and crlf": CSV.replace("\n", "\r\n").encode("cp1252"),
    "semicolons": CSV.replace(",", ";"),
    "decimal commas": GERMAN,
    "quoted decimal commas": CSV.replace("0.1", '"0,1"').replace("5.248", '"5,248"'),
    "thousands": CSV.replace("101567", '"101,567"'),
    "thousands by points": GERMAN.replace("101567", "101.567"),
    "thousands by spaces": GERMAN.replace("101567", "101\u202f567"),
    "title and empty rows": "sep=,\nTable 1, iterations\n\n" + CSV.replace("\n", "\n,,,,,\n\n"),
    "letter case and padding": CSV.upper().replace(",", " , ").replace("CPU_", "CPU "),
    "exponents": CSV.replace("3000", "3e3").replace("0.1", "1E-1"),
    "a rule under the header": CSV.replace("seconds\n", "seconds\n,,-,-,-,-\n"),
    "dashes": CSV.replace(",,,", ",,-,N/A"),
    "remarks": CSV.replace("seconds\n", "seconds,source\n").replace("248\n", "248,page 9\n"),
}


@pytest.mark.parametrize("form", SAVED)
def test_figures_mean_the_same_however_they_are_saved(read, form):
    assert read(SAVED[form]) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("method;iterations\nnskm;1.234", 'line 2: iterations "1.234" may have a decimal mark'),
        ('method,iterations\nnskm,"1,234"', "Write 1234 or 1,2340"),
        (CSV.replace("0.1", "0,1"), "line 2: there are more cells than columns"),
        (CSV + "Größe,nskm", "line 4: there are fewer cells"),
        (CSV.replace("101567", "many"), 'line 2: iterations cannot be "many"'),
        (CSV.replace("101567", "-1"), 'line 2: iterations cannot be "-1"'),
        (CSV.replace("experiment", "experimant"), 'Did you mean "experiment"'),
        (CSV.replace("xi", "M"), 'the column "m" is given twice'),
        (CSV + "Größe,NRK,3000,,5,1", "line 4: an earlier row has other figures"),
        (CSV + ",,,,101567,5.248", "line 4: this row does not say which method"),
        ("", "has no header row"),
        ("# was,method,iterations", "has no header row"),
    ],
    ids=range(12),
)
def test_doubtful_figures_are_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=r"figures\.csv") as refusal:
        read(content)
    assert message in str(refusal.value)


def test_an_error_is_a_figure_unless_the_job_stops_on_it(write, small):
    def read(text):
        return info_of(small(reference=write("a.csv", text))).reference

    assert read("method,max_iter,residual_norm,metrics.peak\nnskm,10,1e-3,-2\nnskm,20,-\n") == [
        {"method": "nskm", "max_iter": 10, "residual_norm": 1e-3, "metrics.peak": -2},
        {"method": "nskm", "max_iter": 20, "residual_norm": None, "metrics.peak": None},
    ]
    assert len(read("method,rse,iterations\nnskm,0.1,5\nnskm,0.01,9\n")) == 2
    with pytest.raises(InputError, match="other figures"):
        read("method,residual_norm\nnskm,0.1\nnskm,0.01\n")
