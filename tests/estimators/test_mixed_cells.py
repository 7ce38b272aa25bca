"""Cells of mixed tables that are easy to misread."""

import datetime
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skrobust import KPrototypes


def prototypes(k=2, **params):
    return KPrototypes(k, bound=None, random_state=0, **params)


@pytest.mark.parametrize(
    "table",
    [
        lambda cells: pd.DataFrame({"code": pd.array(cells, "Int64")}),
        lambda cells: pd.DataFrame({"code": pd.array(cells, "int64[pyarrow]")}),
        lambda cells: pl.DataFrame({"code": cells}),
        lambda cells: pa.table({"code": cells}),
    ],
)
def test_long_integers_stay_distinct_beside_a_gap(table):
    codes = [2**60 + 1, 2**60 + 2]
    model = prototypes(categorical_features=["code"]).fit(table([*codes, *codes, None]))
    assert sorted(model.cluster_centers_[:, 0]) == codes
    assert model.score(table(codes)) == 0
    assert prototypes(1).fit(table([0, 2**60, None])).cluster_centers_.tolist() == [[2**59]]


@pytest.mark.parametrize(
    "table",
    [
        np.array([["a"], [Decimal("NaN")], [Decimal("NaN")], ["b"]], dtype=object),
        np.array([["a"], [None], [None], ["b"]], dtype=np.dtypes.StringDType(na_object=None)),
    ],
)
def test_rare_spellings_of_a_gap_cost_nothing(table):
    assert prototypes(1, gamma=1).fit(table).objective_ == 1


def test_masked_durations_stay_durations():
    days = np.ma.masked_array(np.array([[1], [9], [3]], "m8[D]").astype("m8[ns]"), [0, 1, 0])
    assert prototypes(1).fit(days).cluster_centers_.tolist() == [[datetime.timedelta(days=2)]]


def test_a_moment_is_one_category_in_every_zone():
    moments = [[datetime.datetime(2024, 1, day, tzinfo=datetime.UTC)] for day in (1, 2)]
    model = prototypes(categorical_features=[0]).fit(moments)
    zone = datetime.timezone(datetime.timedelta(hours=9))
    assert model.score([[moment.astimezone(zone)] for [moment] in moments]) == 0


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
@pytest.mark.parametrize("spell", ["{}".format, "-{}.5e3".format, "19{}-01-31 12:00:00".format])
def test_quantities_that_a_file_left_as_text_get_a_warning(read, spell):
    def table(n_values):
        cells = ["age", "?", *map(spell, np.repeat(20 + np.arange(n_values), 2))]
        return read(io.StringIO("\n".join(cells)))

    with pytest.warns(UserWarning, match="'age' of X holds numbers or dates as text"):
        warned = prototypes().fit(table(40))
    assert prototypes(categorical_features=["age"]).fit(table(40)).objective_ == warned.objective_
    assert prototypes(1, gamma=1).fit(table(5)).objective_ == 9


@pytest.mark.parametrize(("old", "new"), [(["007", "008"], [7, 8]), ([True, False], ["True"])])
def test_categories_that_come_back_in_another_type_get_a_warning(old, new):
    model = prototypes(gamma=1).fit(pd.DataFrame({"code": old}))
    with pytest.warns(UserWarning, match="'code' of X has none of the fit's categories"):
        model.predict(pd.DataFrame({"code": new}))
    assert model.score(pd.DataFrame({"code": [*old, *new]})) == -len(new)
