"""A file's times, in whatever spelling, give the moments that Python's own calendar does, oldest first."""

import datetime
from datetime import UTC, timedelta

import pytest

import asaem

DAYS = [datetime.datetime(2024, 1, 10) + timedelta(days=step) for step in range(14)]
HOURS = [datetime.datetime(2024, 3, 14, 17) + timedelta(hours=step) for step in range(14)]
MONTHS = [datetime.datetime(2022 + step // 12, 1 + step % 12, 1) for step in range(14)]
QUARTERS = [datetime.datetime(2020 + step // 4, 1 + step % 4 * 3, 1) for step in range(14)]
WEEKS = [datetime.datetime.fromisocalendar(2024, week, 1) for week in range(1, 15)]


def epoch(per_second):
    return lambda time: int(time.replace(tzinfo=UTC).timestamp()) * per_second


def quarter(form):
    return lambda time: time.strftime(form.replace("#", str(time.month // 3 + 1)))


def ahead(hours, form):
    return lambda time: (time + timedelta(hours=hours)).strftime(form)


def excel(time):
    return (time - datetime.datetime(1899, 12, 30)) / timedelta(days=1)


SPELLINGS = [
    *(("timestamp", HOURS, epoch(10**power)) for power in (0, 3, 6, 9)),
    ("t", DAYS, epoch(1000)),
    ("date", DAYS, excel),
    ("Date", HOURS, excel),
    *(("date", DAYS, form) for form in ("%d%b%Y", "%Y.%m.%d", "%a, %d %B %Y", "%Y-%b-%d", "%Y%m%d")),
    *(("when", HOURS, form) for form in ("%Y-%m-%d %I-%p", "%d%b%Y:%H:%M:%S", "%Y%m%d %H%M%S", "%Y%m%d, %H:%M:%S")),
    ("time", HOURS, "%Y%m%d%H%M"),
    ("time", HOURS, "%Y-%m-%d %H:%M:%S UTC"),
    ("time", HOURS, ahead(2, "%d.%m.%Y %H:%M:%S.000 GMT+0200")),
    ("time", HOURS, ahead(-4, "%Y-%m-%d %H:%M:%S EDT")),
    ("time", HOURS, ahead(-4, "%Y%m%d %H:%M:%S America/New_York")),
    *(("period", MONTHS, form) for form in ("%YM%m", "%b-%y", "%Y %b", "%m/%Y", "%B %Y", "%Y%m")),
    ("Date", MONTHS, lambda time: time.year + time.month / 100),
    *(("period", QUARTERS, quarter(form)) for form in ("%YQ#", "%Y-Q#", "Q# %Y", "%Yq#", "#Q%y", "%Y Q#", "%Y:#")),
    *(("period", QUARTERS, quarter(form)) for form in ("%YK#", "T# %Y", "%Y Quarter #", "%Y #Q", "%Y.#/4")),
    *(("month", MONTHS, form) for form in ("%m.%Y", "%YMM%m", "%Y, %B", "%Y年%m月")),
    *(("date", DAYS, form) for form in ("%Y年%m月%d日", "%d. %m. %Y", "%YM%mD%d")),
    *(("at", HOURS, form) for form in ("%Y-%m-%dT%H", "%Y%m%dT%H%M", "%a %b %d %H:%M:%S +0000 %Y")),
    *(("at", HOURS, form) for form in ("%Y-%m-%d %H:%M:%S +0000 UTC", "%d.%m.%Y %H:%M - %d.%m.%Y %H:59")),
    ("week", WEEKS, "%G-W%V"),
]


@pytest.fixture
def read(tmp_path):
    def read(header, rows, **options):
        (path := tmp_path / "data").write_text("\n".join("\t".join(map(str, row)) for row in [header, *rows]))
        return asaem.read_table(path, **options)

    return read


def moments(series):
    return series.cast(datetime.datetime).to_list()


@pytest.mark.parametrize(("name", "times", "form"), SPELLINGS)
def test_newest_first_is_put_in_order(read, name, times, form):
    written = [time.strftime(form) if isinstance(form, str) else form(time) for time in times]
    frame, notes = read([name, "y"], list(zip(written, range(14), strict=True))[::-1])
    assert moments(frame[name]) == times
    assert frame["y"].to_list() == list(range(14))
    assert any("keep_order" in note for note in notes)


def test_a_date_and_a_time_in_two_columns(read):
    rows = [(f"{time:%Y.%m.%d}", f"{time:%H:%M:%S}", step) for step, time in enumerate(HOURS)]
    frame = read(["<DATE>", "<TIME>", "y"], rows[::-1]).frame
    assert frame.columns == ["datetime", "<DATE>", "<TIME>", "y"]
    assert (moments(frame["datetime"]), frame["y"].to_list()) == (HOURS, list(range(14)))


def test_several_times_that_agree_order_the_rows(read):
    rows = [(day, day + timedelta(hours=23), step) for step, day in enumerate(DAYS)]
    assert read(["timeOpen", "timeClose", "y"], rows[::-1]).frame["y"].to_list() == list(range(14))


def test_date_format_takes_seconds_and_says_when_it_is_unused(read):
    rows = [(epoch(1)(time), 0.5) for time in HOURS]
    assert moments(read(["k", "y"], rows, date_format="%s").frame["k"]) == HOURS
    assert any("date_format" in note for note in read(["k", "y"], [("a", 0.5)], date_format="%Y/%j").notes)


@pytest.mark.parametrize(("name", "first"), [("volume", 1_700_000_000), ("pos", 45_000), ("price", 2023.01)])
def test_other_numbers_stay_numbers(read, name, first):
    values = [first + step for step in range(14)][::-1]
    assert read([name, "y"], [(value, 1) for value in values]).frame[name].to_list() == values


def test_an_unnamed_column_of_periods_is_the_index(read):
    frame = read(["", "y"], [(f"{month:%YM%m}", 0.5) for month in MONTHS]).frame
    assert moments(frame["index"]) == MONTHS
