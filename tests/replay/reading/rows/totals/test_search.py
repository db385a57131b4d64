import random

import numpy as np
import polars as pl
import pytest

from firstk.replay import read_log
from tests.support.logs import read, said, values


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["1,Ann,100,x", "2,Soma Patel,130,", "3,Soma,20,", "4,Cy,90,z", "5,Di,5,z"], [100, 130, 20, 90, 5]),
        (["1,Ann,100,x", "2,Total Wine,100,x", "3,Bo,150,x", ",Total,350,"], [100, 100, 150]),
        (["1,Ann,100,x", "2,Bo,120,x", "3,Sum Li,220,x", "4,Max,220,x"], [100, 120, 220, 220]),
        (["1,Ann,100,x", "2,Bo,50,x", "3,Max,70,x", ",Total,220,"], [100, 50, 70]),
        (["1,Ann,10,Average", "2,Bo,30,Good", "3,Cy,20,Average"], [10, 30, 20]),
        (["1,Ann,100,x", "2,Bo,50,x", ",,150,", "Printed by the night audit,,,"], [100, 50]),
        (["1,Ann,100,x", "a,Day total,100,x", "2,Cy,90,x", "3,Di,150,x", "b,Day total,240,x"], [100, 90, 150]),
        (["1,Good,80,x", "2,Average,55,", "3,Good,90,x", "4,Average,60,x", "5,Poor,30,x"], [80, 55, 90, 60, 30]),
        (["1,Ann,40,x", "2,Total Warrior 2026,75,", "3,Bo,50,x", "4,Media,60,x"], [40, 75, 50, 60]),
        (["1,A,1,x", "2,B,2,x", "a,Total,3,x", "3,C,4,x", "4,D,8,x", "b,Total,12,x", "c,Total,15,x"], [1, 2, 4, 8]),
        (["1,A,1,x", "2,B,2,x", "3,C,4,y", "4,D,9,y", "Total,all,3,x", "Total,all,13,y"], [1, 2, 4, 9]),
        (["1,A,10,x", "2,B,20,x", "a,Subtotal,17,x", "3,C,4,x"], [10, 20, 4]),
        (["1,BP,100,x", "2,Eni,120,x", "3,Total,130,x", "4,Total,150,x"], [100, 120, 130, 150]),
        (["1,Ann,40,x", "2,Bo,30,x", "3,Max,40,x", "a,Total,110,x"], [40, 30, 40]),
        (["1,A,7,x", "2,B,8,x", "3,C,8,x", "a,Average daily rate,7.7,x", "b,Gesamtergebnis,23,x"], [7, 8, 8]),
        (
            [
                "1,A,10,x",
                "2,B,12,x",
                "a,Total,22,x",
                "Average,,11,x",
                "3,C,9,x",
                "4,D,15,x",
                "c,Total,24,x",
                "Average,,12,x",
            ],
            [10, 12, 9, 15],
        ),
        (
            [
                "1,A,1,x",
                "2,B,2,x",
                ",Subtotal,3,",
                "3,C,4,x",
                "4,D,8,x",
                ",Subtotal,12,",
                "a,May-total,15,x",
                "5,E,7,x",
            ],
            [1, 2, 4, 8, 7],
        ),
        (["1,A,10,x", "1,B,12,x", "1,NULL,22,x", "3,C,9,x", "3,D,15,x", "3,NULL,24,x"], [10, 12, 9, 15]),
        (["1,Ann,100,x", "2,Bo,50,x", "All,Average,75,x"], [100, 50]),
        (["1,Ann,100,x", ",North Total,100,", "2,Bo,50,x", "3,Cy,5,x", ",Sum,55,"], [100, 50, 5]),
    ],
)
def test_applicants_are_told_from_summaries(lines, expected):
    content = "\n".join(["ref,guest,rate,note", *lines])
    frame = pl.read_csv(content.encode(), schema_overrides={"guest": pl.Categorical})
    assert read(content).history.values.tolist() == read_log(frame).history.values.tolist() == expected


def test_grades_and_blank_cells_cost_no_applicant():
    rng = np.random.default_rng(0)
    for _ in range(100):
        cells = [rng.choice(each, 40) for each in (["", "x"], ["Good", "Average"], [20, 40, 60])]
        rows = "".join(
            f"{ref},{note},{grade},{value}\n" for ref, (note, grade, value) in enumerate(zip(*cells, strict=True))
        )
        assert read(f"ref,note,grade,value\n{rows}").arrivals == 40


def test_a_total_is_found_in_a_column_that_a_long_file_does_not_load():
    rows = "2027-01-01,a guest with a long name,100\n" * 120_000
    log = read(f"night,guest,rate\n{rows}2027-01-01,Total,12000000\n2027-01-02,Total Wine,100\n", round="night")
    assert (log.arrivals, log.history.values.max()) == (120_001, 100) and "line 120002" in log.warnings[0]


LAYOUTS = {
    "label first": (lambda n, office, name: (office, name, "cash"), lambda office, label: (label, "", "")),
    "numbered": (lambda n, office, name: (n, office, name), lambda office, label: ("", label, "")),
    "office repeated": (lambda n, office, name: (office, name, "cash"), lambda office, label: (office, label, "")),
    "no blank cell": (lambda n, office, name: (office, name), lambda office, label: (office, label)),
    "two columns": (lambda n, office, name: (name,), lambda office, label: (label,)),
}


def word(rng):
    return "".join(rng.choices("bcdfghklnp", k=6))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("on_top", [False, True])
def test_subtotals_and_their_totals_need_no_known_word(layout, on_top):
    applicant, total = LAYOUTS[layout]
    for rng in map(random.Random, range(4)):
        rows, truth, sums = [], [], []
        for size in rng.sample([1, 2, 3, 5, 9], 5):
            office, figures = word(rng), [round(rng.lognormvariate(6, 1), 2) for _ in range(size)]
            body = [(*applicant(len(truth) + n, office, word(rng)), each) for n, each in enumerate(figures)]
            subtotal = [(*total(office, f"{office} yhteensä"), round(sum(figures), 2))]
            rows += subtotal + body if on_top else body + subtotal
            truth, sums = truth + figures, [*sums, sum(figures)]
        for label, figure in [("Osa A", sums[:2]), ("Osa B", sums[2:])] * (not on_top) + [("Kaikki", sums)]:
            rows.append((*total("Kaikki", label), round(sum(figure), 2)))
        header = (*"abc"[: len(rows[0]) - 1], "amount")
        assert values("\n".join(",".join(map(str, row)) for row in [header, *rows])) == truth


def test_a_subtotal_that_is_off_goes_with_its_kind():
    lines = "a,x,500 a,x,120.5 Σ,,620.5 b,x,300 b,x,secret b,x,45 Σ,,900 c,x,70 c,x,81 Σ,,151 d,x,5 d,x,9 Σ,,15"
    assert values("\n".join(["who,kind,amount", *lines.split()])) == [500, 120.5, 300, 45, 70, 81, 5, 9]


def test_a_likely_coincidence_is_kept_with_a_warning():
    log = read("id,name,value\n1,A,10\n2,B,20\n3,C,30\n4,D,40\n5,E,100\n")
    assert log.arrivals == 5 and "Kept, although" in said(log) and "line 6" in said(log)


def test_price_lists_with_blank_cells_cost_no_applicant():
    for rng in map(random.Random, range(60)):
        rows = [
            f"{word(rng)},{rng.choice(['', 'x', 'x'])},{rng.choice(['', *'abcdefg'])},{rng.choice([25, 50, 75, 100])}\n"
            for _ in range(rng.choice([5, 12, 60]))
        ]
        assert read("name,note,kind,value\n" + "".join(rows)).arrivals == len(rows)


def test_unknown_subtotals_in_a_long_file():
    figures = np.random.default_rng(0).integers(100, 900, (30, 800))
    lines = (
        "".join(f"o{n},a guest,{each}\n" for each in office) + f"Razem,,{office.sum()}\n"
        for n, office in enumerate(figures)
    )
    assert values("office,guest,amount\n" + "".join(lines)) == figures.ravel().tolist()


def test_the_footer_of_a_long_file():
    figures = np.random.default_rng(0).integers(100, 900, 25_000)
    rows = "".join(f"{n},a guest,{each}\n" for n, each in enumerate(figures))
    footer = f",Razem,{figures.sum()}\n,Średnia,{figures.mean():.2f}\n"
    assert values(f"id,guest,amount\n{rows}{footer}") == figures.tolist()


def test_like_invoices_in_a_row_are_no_subtotals():
    figures = [210.35, 210.35, 420.7, 210.35, 210.35, 900, 75.5, 1300, 48, 610.2, 88]
    rows = "".join(f"{'' if place < 5 else 'Porto'},PT,{each}\n" for place, each in enumerate(figures))
    assert values(f"city,country,value\n{rows}") == figures


@pytest.mark.parametrize(("columns", "gap"), [("who,kind,note,amount", ",,,"), ("who,amount", ",")])
@pytest.mark.parametrize("label", ["Total", "Yhteensä"])
def test_totals_of_empty_tables_and_totals_of_totals(columns, gap, label):
    cells, figures = gap.replace(",,,", ",a,b,"), {"Ann": 412.3, "Bo": 0, "Cy": 83.45, "Di": 17.18, "Ed": 260.44}
    empty = ["Other gifts", columns, f"{label}{gap}0"]
    lines = [columns, *(f"{who}{cells}{each}" for who, each in figures.items()), f"{label}{gap}773.37", *empty * 3]
    lines += ["", f"{label} A{gap}773.37", "", f"{label} B{gap}0"]
    assert values("\n".join(lines)) == list(figures.values())
