import pytest

import asaem
from asaem_service.console.search_form import suggested

PRICES, COUNTS = ["101.5", "100.2", "102.0", "101.1"], ["5000", "12000", "3000", "9000"]


@pytest.mark.parametrize(
    ("columns", "recipe", "response"),
    [
        ({"Open": PRICES, "Close": PRICES, "Adj Close": PRICES, "Volume": COUNTS}, "returns", "Adj Close"),
        ({"Erster": PRICES, "Hoch": PRICES, "Schlusskurs": PRICES}, "returns", "Schlusskurs"),
        ({"ACME": PRICES, "INIT": PRICES}, "returns", "ACME"),
        ({"visits": COUNTS, "day": ["101", "102", "103", "104"]}, "", ""),
    ],
)
def test_the_recipe_and_its_response(columns, recipe, response):
    listed = [{"name": "date", "type": "date"}, *({"name": name, "type": "number"} for name in columns)]
    form, _ = suggested({"columns": listed}, list(zip(["2020-01-01"] * 4, *columns.values(), strict=True)))
    assert (form["recipe"], form["response"]) == (recipe, response)


def test_a_ticker_alone_is_answered_with_all_its_columns():
    with pytest.raises(asaem.InputError, match="'Low_ACME', 'Close_ACME'"):
        asaem.select({"Low_ACME": [1.0], "Close_ACME": [2.0]}, {"response": "ACME"})
