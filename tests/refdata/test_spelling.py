import re
from datetime import date, timedelta
from decimal import Decimal

import pytest

from gtpd.errors import InputError
from gtpd.refdata.reader import ReadOptions
from gtpd.refdata.schema import PREFIXES, Column
from gtpd.refdata.spelling import clean_pattern
from tests.support.daily_files import as_csv, cells, edited, expected, header, plain, read_saved

TO_ITALIAN = str.maketrans(".,", ",.")


def dated(form):
    return lambda text: form.format(date.fromisoformat(text))


def grouped(text):
    return f"{Decimal(text):,f}"


def italian(text):
    return grouped(text).translate(TO_ITALIAN)


SPELLINGS = {
    "decimal commas": {"decimal": lambda text: text.replace(".", ",")},
    "grouped digits": {"decimal": grouped, "integer": grouped, "InstrumentId": grouped, "date": grouped},
    "grouped digits and decimal commas": {"decimal": italian, "integer": italian, "InstrumentId": italian},
    "whole numbers as floats": dict.fromkeys(("integer", "date", "InstrumentId", "settlementSystem"), "{}.0".format),
    "lost zeros": {"settlementSystem": lambda text: str(int(text))},
    "text marks": {"settlementSystem": "'{}".format},
    "iso dates": {"date": dated("{:%Y-%m-%d}")},
    "dates with a time": {"date": dated("{:%Y/%m/%d} 00:00:00")},
    "day first": {"date": dated("{:%d/%m/%Y}")},
    "month first": {"date": dated("{0.month}/{0.day}/{0.year}")},
    "dotted dates": {"date": dated("{:%d.%m.%Y}")},
    "month names": {"date": dated("{:%d-%b-%Y}")},
    "long dates": {"date": dated("{:%B %d, %Y}")},
}


@pytest.mark.parametrize("kind", PREFIXES)
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("separator", ";,")
def test_a_spreadsheets_spelling_gives_the_clean_result(tmp_path, kind, spelling, separator):
    text = as_csv(cells(kind, **SPELLINGS[spelling]), delimiter=separator)
    assert read_saved(tmp_path, text) == (expected(kind), [])


@pytest.mark.parametrize(
    ("column", "text", "cause"),
    [
        ("MaxOrderVal", "1.23457E+29", "scientific notation"),
        ("InstrumentId", "9.00123E+10", "scientific notation"),
        ("minimumLot", "12,5", "another decimal mark than '25.9968' on line 1"),
        ("minimumLot", "1,250", "--decimal-mark"),
        ("prevDayRefPrice", "4.728.003.387", "lost its decimal point"),
        ("settlementDate", "15/10/21", "two-digit year"),
        ("settlementDate", "44484", "day count"),
        ("settlementDate", "01/02/2021", "--date-order"),
        ("settlementDate", "2021-10-15 09:30:00", "not a date"),
    ],
)
def test_a_value_that_is_damaged_or_has_two_readings_is_refused(tmp_path, column, text, cause):
    with pytest.raises(InputError, match=f"line 3, column {column}: .*{re.escape(cause)}"):
        read_saved(tmp_path, plain(edited(3, column, text)))


def test_scientific_notation_that_loses_nothing_is_read(tmp_path):
    rows, _ = read_saved(tmp_path, plain(edited(1, "prevDayRefPrice", "5E-05")))
    assert rows[0]["prevDayRefPrice"] == "0.00005"


def test_a_point_among_decimal_commas_is_never_taken_for_a_decimal_point(tmp_path):
    rows = [[cell.replace(".", ",") for cell in row] for row in cells("CURRENCY")]
    rows[4][-1] = "1.250"
    with pytest.raises(InputError, match=r"line 5.*--decimal-mark"):
        read_saved(tmp_path, plain(rows))
    rows[0][-1] = "2.500,5"
    assert read_saved(tmp_path, plain(rows))[0][4]["ExchangeRate"] == "1250"


@pytest.mark.parametrize(("mark", "rate"), [("comma", "1.25"), ("point", "1250")])
def test_the_user_settles_a_decimal_mark_that_the_file_does_not(tmp_path, mark, rate):
    text = plain(cells("CURRENCY", decimal=lambda _: "1,250"))
    with pytest.raises(InputError, match="--decimal-mark"):
        read_saved(tmp_path, text)
    assert read_saved(tmp_path, text, options=ReadOptions(decimal_mark=mark))[0][0]["ExchangeRate"] == rate


@pytest.mark.parametrize(
    ("name", "order", "day"),
    [("a.csv", "dmy", "2021-02-01"), ("a.csv", "mdy", "2021-01-02"), ("a_20210102.csv", None, "2021-01-02")],
)
def test_the_user_or_the_files_name_settles_the_order_of_dates(tmp_path, name, order, day):
    rows, _ = read_saved(tmp_path, plain(cells(date=lambda _: "01/02/2021")), name, ReadOptions(date_order=order))
    assert rows[0]["settlementDate"] == day


def test_dates_in_both_orders_are_refused(tmp_path):
    rows = edited(2, "settlementDate", "10/15/2021", cells(date=dated("{:%d/%m/%Y}")))
    with pytest.raises(InputError, match=r"line 2.*order of the others"):
        read_saved(tmp_path, plain(rows))


def test_a_code_whose_zeros_cannot_be_put_back_draws_a_warning(tmp_path):
    rows = edited(2, "securityCode", "1234", cells(settlementSystem=lambda text: str(int(text))))
    _, [warning] = read_saved(tmp_path, plain([header(), *rows]))
    assert 'line 3, column securityCode: "1234" may have lost leading zeros' in warning


def test_the_pattern_that_passes_clean_dates_agrees_with_the_calendar():
    pattern = re.compile(clean_pattern(Column("any", "date")))
    for year in (2023, 2024, 2100):
        real = {f"{date(year, 1, 1) + timedelta(days):%Y%m%d}" for days in range(366)} - {f"{year + 1}0101"}
        assert set(filter(pattern.fullmatch, (f"{year}{rest:04}" for rest in range(1400)))) == real
