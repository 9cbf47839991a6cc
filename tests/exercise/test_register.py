"""Preparing a credit register: parameters tables, undrawn amounts, currencies and consolidation."""

import numpy as np
import pandas as pd
import pytest

import stressgrid as sg
from support import noted, warned

RATINGS = "rating,pd\nA,0.001\nB,0.02\n"
FX = "currency,rate\nEUR,1\nUSD,0.8\n"


@pytest.fixture
def read(tmp_path):
    """An exercise from the texts of its files. Each is a key of [data], and a list makes several files."""

    def written(key, text):
        if isinstance(text, list):
            return [written(f"{key}{n}", each) for n, each in enumerate(text, start=1)] if "\n" in text[0] else text
        if not (isinstance(text, str) and "\n" in text):
            return text
        (tmp_path / f"{key}.csv").write_text(text)
        return f"{key}.csv"

    def exercise(model=None, **given):
        sections = {key: written(key, text) for key, text in given.items()}
        return sg.Exercise(file=tmp_path / "exercise.toml", model={"methods": ["irb"]} | (model or {}), **sections)

    return exercise


def test_a_rows_own_value_comes_first_then_each_table_then_the_sectors_and_then_the_model(read):
    exercise = read(
        exposures="bank,sector,ead,rating,pd\nX,S,1,A,0.5\nX,S,2,A,\nX,S,3,C,\nX,T,4,,\nX,S,5,,\n",
        segments=["rating"],
        parameters=[RATINGS, "Rating,PD (%)\nA,9\nC,30\n"],
        sectors="sector,pd\nT,0.04\n",
        correlation=0.5,
        model={"pd": 0.05},
    )
    assert exercise.exposures["pd"].tolist() == [0.5, 0.001, 0.3, 0.04, 0.05]
    assert exercise.defaults_taken[:2] == ["pd of 1 row from parameters1.csv", "pd of 1 row from parameters2.csv"]


def test_the_row_with_the_fewest_stars_holds_and_its_empty_cell_falls_to_the_next(read):
    exercise = read(
        exposures="bank,sector,ead,country\nX,S,1,IT\nY,S,2,IT\nY,S,3,DE\n",
        segments=["country"],
        parameters="bank,country,pd,lgd\n*,*,0.01,0.1\n*,IT,0.02,0.2\nX,IT,0.03,\n",
    )
    assert exercise.exposures[["pd", "lgd"]].to_numpy().tolist() == [[0.03, 0.2], [0.02, 0.2], [0.01, 0.1]]


def test_a_table_can_give_a_class_a_label_and_a_scenarios_column_and_a_later_one_can_go_by_them(read):
    exercise = read(
        exposures="bank,sector,ead,product\nX,S,1,card\nX,S,2,home\n",
        segments=["product", "line", "irb_class"],
        parameters=[
            "product,irb_class,line,maturity (months)\ncard,Revolving,retail,6\nhome,mortgage,retail,240\n",
            "irb_class,pd,pd_bad\nrevolving,0.03,0.1\nmortgage,0.01,0.2\n",
        ],
        model={"classes": True},
        scenarios={"bad": {"pd": "pd_bad"}},
    )
    assert exercise.exposures["maturity"].tolist() == [0.5, 20]
    found = sg.simulate(exercise).segment_expected_loss.sel(bank="X", scenario="bad").to_series()
    assert found.to_dict() == pytest.approx({"card / retail / revolving": 0.045, "home / retail / mortgage": 0.18})


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ("rating,pd\nA,0.001\nBB,0.02\n", r'exposures.csv, row 3: rating "B" is not in parameters.csv.*\n.*"BB"'),
        (RATINGS + "A,0.002\n", 'parameters.csv, row 4: rating "A" also stands in row 2'),
        ("rating,country,pd\nA,IT,0.1\nA,DE,0.2\n", r'If "country" is a key, add it to \[data\] segments'),
        ("bank,rating,pd\nX,*,0.1\n*,A,0.2\n", 'rows 2 and 3 both give the pd of bank "X" with rating "A"'),
        ("grade,pd\nA,0.1\n", "has none of the keys"),
        ("rating,chance\nA,0.1\n", "gives no values"),
        ("rating,pd\nA,0.1\n,0.2\n", "row 3: rating is empty"),
        ("rating,pd\nA,0.1\nB,2\n", "row 3: pd is 2"),
        ("rating,pd\nB*,0.1\n*,0.2\n", "row 2: rating ends in a star"),
    ],
)
def test_a_bad_parameters_table_is_refused_with_its_rows(read, parameters, message):
    with pytest.raises(sg.InputError, match=message):
        book = "bank,sector,ead,rating\nX,S,1,A\nX,S,2,B\n"
        read(exposures=book, segments=["rating"], parameters=parameters, model={"pd": 0.01})


@pytest.mark.parametrize(
    ("parameters", "code", "text"),
    [
        ("rating,lgd\nA,0.2\n", "parameters_unmatched", 'row 3: parameters.csv lacks rating "B"'),
        ("rating,lgd\nb,0.2\n*,0.3\n", "parameters_unmatched", 'does not hold for "B"'),
        ("rating,country,lgd\nA,IT,0.2\nB,IT,0.3\n", "column_ignored", "each row holds for every country"),
        ("bank,rating,lgd\nX,b,0.2\nY,B,0.2\n*,*,0.3\n", "parameters_unmatched", 'does not hold for "B"'),
        ("rating,lgd\nCCC,0.2\n*,0.3\n", "parameters_unmatched", "no loan has any rating"),
        ("rating,pd\nA,0.2\nB,0.3\n", "no_effect", "its pd has no effect"),
    ],
)
def test_a_table_that_may_not_do_what_was_meant_gets_a_warning(read, parameters, code, text):
    book = "bank,sector,ead,pd,rating,country\nX,S,1,0.01,A,IT\nX,S,2,0.01,B,DE\n"
    assert text in warned(read(exposures=book, segments=["rating"], parameters=parameters))[code]


def test_a_star_row_with_empty_cells_says_that_the_default_is_meant(read):
    book = "bank,sector,ead,pd,rating\nX,S,1,0.01,A\nX,S,2,0.01,B\n"
    exercise = read(exposures=book, segments=["rating"], parameters="rating,bank,lgd,lgd_sd\nA,X,0.2,0\n*,*,,\n")
    assert (exercise.exposures["lgd"].tolist(), warned(exercise)) == ([0.2, 0.45], {})


GROUP = {
    "exposures": "bank,borrower,sector,product,currency,ead (thousand),undrawn,ccf,collateral (million),rating\n"
    "Head,Acme,S,loan,EUR,100000,50000,,10,A\n"
    "Child,Brio,S,card,usd,200000,100000,,20,B\n"
    "Grandchild,Cato,S,card,USD,300000,100000,1,,B\n"
    "Head,GRANDCHILD,S,loan,EUR,70000,,,,A\n"
    "Other,Child,S,loan,EUR,400000,,,,A\n",
    "banks": "bank,parent,capital (million),rwa (million)\nHead,,90,700\nChild,Head,30,200\nGrandchild,Child,,\n"
    "Other,Other,50,400\n",
    "segments": ["rating", "product"],
    "parameters": [RATINGS, "product,ccf\ncard,0.1\n*,\n", "bank,lgd\nChild,0.3\nHead,0.2\n"],
    "fx": FX,
    "consolidate": True,
    "collateral": {},
    "model": {"ccf": 0.4},
}


def test_a_register_is_converted_consolidated_and_drawn_down_and_each_step_reconciles(read):
    exercise = read(**GROUP)
    rows = exercise.exposures
    assert rows["bank"].tolist() == ["Head", "Head", "Head", "Other"]
    assert rows["ead"].tolist() == pytest.approx([100 + 0.4 * 50, 0.8 * (200 + 0.1 * 100), 0.8 * (300 + 100), 400])
    assert rows["collateral"].tolist() == pytest.approx([10, 16, 0, 0])
    assert rows["lgd"].tolist() == [0.2, 0.3, 0.2, 0.45]
    assert exercise.banks["capital"].to_dict() == {"Head": 90, "Other": 50}
    assert exercise.understood["Exposure"] == [
        "exposures.csv: 1,070 before conversion in 5 rows, written as 1,070,000 thousands",
        "After converting currencies: 970 millions in 5 rows",
        "Less loans within groups: 70 millions in 1 row",
        "After adding undrawn amounts: 1,008 millions in 4 rows",
        "After the parameters tables: 1,008 millions in 4 rows",
        "Used: 1,008 millions in 4 rows",
    ]
    assert "USD: 500 at 0.8 is 400." in exercise.understood["Units"]
    assert warned(exercise) == {}


def test_every_step_of_prepare_keeps_the_labels_and_the_collateral(read):
    book = "bank,sector,country,ead,collateral,pd,bad\nX,S,IT,30,6,0.1,0.2\nX,T,DE,10,2,0.1,0.2\nX,,,20,4,0.1,0.2\n"
    exercise = read(
        exposures=book,
        correlation=0.3,
        collateral={},
        model={"factor_mix": {"sector": 1, "country": 1}},
        prepare={"threshold": 1, "fill_missing": ["sector", "country"], "quality_split": True},
        scenarios={"bad": {"pd": "bad"}},
    )
    loss = sg.simulate(exercise).segment_expected_loss.sel(bank="X").values
    assert loss == pytest.approx(np.outer([15, 45], [0.1, 0.2]) * 0.45 * 0.8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fx": "currency,rate\nEUR,1\n"}, r'exposures.csv, row 4: the currency "USD" is not in fx.csv'),
        ({"fx": FX + "usd,0.9\n"}, 'fx.csv, row 4: currency "USD" also stands in row 3'),
        ({"fx": FX.replace("rate", "rate (per EUR)")}, "quoted the other way round"),
        ({"fx": "currency,units,rate\nEUR,1,1\nUSD,100,80\n"}, 'row 3: "units" is not 1'),
        ({"exposures": GROUP["exposures"].replace("400000", "")}, "row 6: ead is empty"),
        ({"fx": FX + "GBP,0\n"}, "fx.csv, row 4: rate is 0"),
        ({"unit": "million USD"}, "row 3: USD is the currency of unit"),
        ({"exposures": GROUP["exposures"].replace("usd", "")}, "row 3: currency is empty"),
        ({"exposures": GROUP["exposures"].replace("50000", "-5")}, "row 2: undrawn is -5"),
        ({"banks": GROUP["banks"].replace("Head,,", "Head,Grandchild,")}, "rows 3, 2, 4: .* cycle, Child → Head → Gr"),
        ({"banks": GROUP["banks"].replace("Child,Head", "Child,Hed")}, 'row 3: the parent "Hed" has no row'),
        ({"banks": GROUP["banks"].replace("Head,,90", "Head,,")}, 'row 2: "Head" has exposures but no capital'),
        ({"banks": None}, "no parents to consolidate by"),
        ({"segments": ["rating", "product", "curency"]}, '"curency", which the exposures lack'),
        ({"scenarios": {"s": {"shocks": [{"where": {"bank": "Child"}, "pd": 0.1}]}}}, 'consolidated into "Head"'),
        ({"segments": ["bank"]}, "cannot be a segment"),
    ],
)
def test_a_bad_register_is_refused_with_its_rows(read, change, message):
    with pytest.raises(sg.InputError, match=message):
        read(**GROUP | change)


def test_a_currency_in_the_header_holds_for_its_file_and_for_the_banks_table_too(read):
    exercise = read(
        exposures=["bank,sector,ead (USD m),currency\nX,S,100,JPY\n", "bank,sector,ead (EUR m)\nY,S,100\n"],
        banks="bank,currency,capital (m),rwa (m)\nX,USD,10,100\nY,EUR,10,100\n",
        fx=FX,
        model={"pd": 0.01},
    )
    assert exercise.exposures["ead"].tolist() == exercise.banks["rwa"].tolist() == [80, 100]
    assert list(warned(exercise)) == ["currency_column_ignored"]


def test_rates_that_are_quoted_the_other_way_round_get_a_warning(read):
    assert "one JPY is taken to be worth 160" in warned(read(**GROUP | {"fx": FX + "JPY,160\n"}))["rates_inverted"]


@pytest.mark.parametrize(
    "switch",
    [
        {"model": {"ccf": 0.4}},
        {"model": {"classes": True}},
        {"model": {"stages": True}},
        {"collateral": {}},
        {"fx": FX},
    ],
)
def test_a_switch_whose_column_is_missing_gets_a_warning(read, switch):
    assert "has no" in warned(read(exposures="bank,sector,ead,pd\nX,S,1,0.01\n", **switch))["no_effect"]


def test_an_unknown_class_or_stage_is_refused_with_its_row(read):
    book = "bank,sector,ead,pd,irb_class,stage\nX,S,1,0.01,mortage,1\nX,S,1,0.01,,4\n"
    with pytest.raises(sg.InputError, match=r'(?s)row 2: irb_class "mortage".*"mortgage".*row 3: stage is 4'):
        read(exposures=book, model={"classes": True, "stages": True})


def test_edits_to_labels_and_to_a_scenarios_column_count_and_a_new_label_is_refused():
    book = pd.DataFrame({"bank": "X", "sector": "S", "ead": [1, 2], "pd": 0.01, "bad": 0.1, "country": ["DE", "IT"]})
    exercise = sg.Exercise(exposures=book, segments=["country"], scenarios={"bad": {"pd": "bad"}})
    exercise.exposures.loc[0, ["country", "bad"]] = ["IT", 0.4]
    found = sg.simulate(exercise).segment_expected_loss.sel(bank="X", scenario="bad").to_series()
    assert found.to_dict() == pytest.approx({"IT": 0.45 * (0.4 + 0.2)})
    exercise.exposures["country"] = "FR"
    with pytest.raises(sg.InputError, match='the country "FR" was added'):
        sg.check(exercise)


def test_an_empty_class_or_stage_takes_the_parameters_of_its_default(read):
    exercise = read(
        exposures="bank,sector,ead,irb_class,stage\nX,S,1,corporate,1\nX,S,2,,\nX,S,3,mortgage,2\n",
        segments=["irb_class", "stage"],
        parameters="irb_class,stage,pd\ncorporate,1,0.01\n*,*,0.2\n",
        model={"classes": True, "stages": True},
    )
    assert exercise.exposures["pd"].tolist() == [0.01, 0.01, 0.2]


def test_a_subsidiary_takes_its_own_row_and_for_other_keys_its_parents(read):
    parameters = "bank,rating,pd\nGrandchild,B,0.3\nChild,A,0.001\nHead,B,0.08\n*,*,0.02\n"
    assert read(**GROUP | {"parameters": parameters}).exposures["pd"].tolist() == [0.02, 0.08, 0.3, 0.02]


def test_a_borrower_that_only_shares_its_lenders_number_stays_and_another_banks_gets_a_warning(read):
    exercise = read(
        exposures="bank,borrower,sector,ead,pd\n1,1,S,10,0.01\n1,2,S,20,0.01\n3,3,S,40,0.01\n",
        banks="bank,parent\n1,\n2,1\n3,\n",
        consolidate=True,
    )
    assert exercise.exposures["ead"].tolist() == [10, 40]
    assert list(warned(exercise)) == ["consolidated_by_number"]


def test_a_column_that_is_only_a_label_stays_out_of_the_model_and_says_so(read):
    book = "bank,sector,ead,rating,stage,undrawn\nX,S,1,A,3,some\nX,S,2,B,1,none\n"
    given = {"exposures": book, "segments": ["rating", "stage", "undrawn"], "parameters": RATINGS}
    assert 'column "stage" is only a label. [model] stages' in noted(read(**given))["column_unused"]
    with pytest.raises(sg.InputError, match="is nan for row 0"):
        sg.check(read(**given, scenarios={"own": {"pd": lambda rows, macro: [np.nan, 0.1]}}))


def test_a_function_gets_each_rows_exchange_rate(read):
    exercise = read(**GROUP, scenarios={"own": {"pd": lambda rows, macro: rows["fx_rate"] / 10}})
    assert sorted(exercise.inputs.book.supplied[0]) == pytest.approx([0.08, 0.08, 0.1, 0.1])


def test_a_register_may_spell_stages_classes_and_no_parent_as_banks_do(read):
    exercise = read(
        exposures="bank,sector,ead,undrawn,pd,stage,irb_class,currency,collateral,collateral_currency\n"
        "X,S,,10,0.01,Stage 2,Other retail,USD,5,EUR\nY,S,5,,0.01,S3,large-financial,EUR,,\n",
        banks="bank,parent\nX,-\nY,X\n",
        **{key: GROUP[key] for key in ("fx", "consolidate", "collateral")},
        model={"ccf": 0.5, "classes": True, "stages": True},
    )
    found = exercise.exposures[["bank", "ead", "collateral", "stage", "irb_class"]].to_numpy().tolist()
    assert found == [["X", 4, 5, 2, "other_retail"], ["X", 5, 0, 3, "large_financial"]]


HEAD = "bank,sector,ead,pd,"


@pytest.mark.parametrize(
    ("given", "code"),
    [
        ({"exposures": HEAD + "collateral\nX,S,1,0.01,500\n", "collateral": {}}, "collateral_implausible"),
        ({"exposures": HEAD + "undrawn\nX,S,1000,0.01,0.5\n", "model": {"ccf": 0.4}}, "undrawn_implausible"),
        ({"exposures": HEAD + "bad\nX,S,1,0.001,0.2\n", "scenarios": {"s": {"pd": "bad"}}}, "pd_implausible"),
        (
            {
                "exposures": [HEAD + "collateral\nX,S,1,0.01,1\n", HEAD + "pledged\nY,S,2,0.01,1\n"],
                "collateral": {},
            },
            "column_ignored",
        ),
        (
            {
                "exposures": HEAD + "nace\nX,S,1,0.01,68.20\nX,S,2,0.01,L68.20\n",
                "segments": ["nace"],
                "scenarios": {"s": {"shocks": [{"where": {"nace": "68*"}, "pd_scale": 2}]}},
            },
            "shock_misses",
        ),
        (
            {
                "exposures": HEAD + "rating\nX,S,1,0.01,1.0\nX,S,2,0.01,2\n",
                "segments": ["rating"],
                "parameters": "rating,lgd\n1,0.1\n2,0.2\n*,0.5\n",
            },
            "parameters_unmatched",
        ),
    ],
)
def test_a_likely_slip_in_a_register_gets_a_warning(read, given, code):
    assert list(warned(read(**given))) == [code]
