"""Sweeps from end to end: their cells, stores, tables and reports."""

import base64
import gzip
import io
import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import stressgrid as sg
from stressgrid.engine import expected
from stressgrid.findings import collecting
from stressgrid.report.text import verdict_lines
from support import loans, mixed_book, mixed_exercise


def between(low, high):
    return {"low": low, "high": high}


def told(severity, *arguments, **options):
    """The notes or the warnings that come with a table."""
    with collecting() as findings:
        sg.table(*arguments, **options)
    return [finding.text for finding in findings if finding.severity == severity]


RANGES = {"pd_scale": between(1, 3), "lgd_scale": between(0.8, 1.6)}
BANKS = pd.DataFrame({"bank": ["A", "B"], "group": ["x", "y"], "capital": [10.0, 30], "rwa": 100, "income": 1})


def two_banks(points=64, ranges=RANGES, **sections):
    """Each ratio is (capital + 1 - 2·pd_scale·lgd_scale)%, and in "bad" the 2 is 3."""
    book = loans(2, bank=["A", "B"], ead=200, pd=0.02, lgd=0.5, loans=np.inf)
    given = {"banks": BANKS, "model": {"loading": 0.3}, "scenarios": {"bad": {"ead_scale": 1.5}}} | sections
    return sg.Exercise(exposures=book, sweep={"points": points, "expected_only": True} | ranges, **given)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("sweep") / "results.zarr"
    sg.run(two_banks(), path, workers=1)
    return path


@pytest.fixture(scope="module")
def results(store):
    return sg.open_results(store).load()


def test_the_store_keeps_the_points_and_each_cell_has_the_figures_of_its_own(results):
    at_points = results.isel(scenario=(results.stress == "bad") & (results.point > 0))
    assert at_points.point.values.tolist() == list(range(1, 65))
    ratio = (11 - 3 * at_points.pd_scale * at_points.lgd_scale) / 100
    assert np.allclose(at_points.capital_ratio.sel(bank="A"), ratio, rtol=1e-12)
    assert results.capital_ratio.sel(bank="A", scenario="bad") == pytest.approx(0.08)
    assert "value_at_risk" not in results


@pytest.mark.parametrize("by", ["sensitivity", "bank,sensitivity", "group,sensitivity"])
def test_the_indices_of_a_product_of_two_uniform_scales_match_the_closed_form(results, by):
    means, variances = np.array([2, 1.2]), np.array([2, 0.8]) ** 2 / 12
    alone, together = variances * means[::-1] ** 2, variances.prod()
    table = sg.table(results, by)
    rows = len(table) // 2
    assert rows == (2 if by == "sensitivity" else 4)
    assert table["key"].tolist() == ["pd_scale", "lgd_scale"] * rows
    for name, parts in (("first_order", alone), ("total", alone + together)):
        assert (np.abs(table[name] - np.tile(parts, rows) / (alone.sum() + together)) <= table[f"{name}_se"]).all()
        assert table[f"{name}_se"].max() < 1e-6


def test_the_table_by_sweep_has_each_banks_range_and_share_of_failing_points(results):
    own = results.isel(scenario=slice(1, 65))
    ratio = ((11 - 2 * own.pd_scale * own.lgd_scale) / 100).values
    row, other = (row for _, row in sg.table(results, "sweep", {"scenario": "baseline"}).iterrows())
    assert row[["central", "minimum", "median", "maximum"]].tolist() == pytest.approx(
        [0.09, ratio.min(), np.median(ratio), ratio.max()]
    )
    assert (row["point_of_minimum"], row["share_below_hurdle"]) == (ratio.argmin() + 1, (ratio < 0.08).mean())
    passing = (1.5 * np.log(1.5 / 0.8) - 0.7) / (2 * 0.8)  # The area where the product is below 1.5.
    assert row["share_below_hurdle"] == pytest.approx(1 - passing, abs=2 / 64)
    assert other["share_below_hurdle"] == 0
    system = sg.table(results, "system,sweep", {"scenario": "baseline"})
    assert system["share_with_a_bank_below"].item() == row["share_below_hurdle"]
    assert system["minimum"].item() == pytest.approx(ratio.min() + 0.1)


def lowest_ratio(pd_scale, lgd_scale, payout, tax_rate):
    """The bank of the test below, rolled forward by the manual's rules."""
    capital, carried, alive, lowest = 11.0, 0.0, 1.0, np.inf
    for stress in (1, 2.5, 1):
        pd = 0.02 * pd_scale * stress
        profit, alive = 5 - 100 * alive * pd * lgd_scale, alive * (1 - pd)
        tax, carried = tax_rate * np.maximum(profit - carried, 0), np.maximum(carried - profit, 0)
        quarter = np.floor(((capital + profit - tax) / 100 - 0.08) / 0.01)
        most = np.where(quarter >= 4, 1, 0.2 * quarter.clip(0))
        capital = capital + profit - tax - np.minimum(payout, most) * np.maximum(profit - tax, 0)
        lowest = np.minimum(lowest, capital / 100)
    return lowest


def test_the_indices_of_a_lowest_ratio_with_tax_and_dividends_match_scipys_from_many_more_points():
    spans = {"pd_scale": (0.7, 1.6), "lgd_scale": (0.8, 1.2), "payout": (0, 0.9), "tax_rate": (0.1, 0.5)}
    exercise = sg.Exercise(
        exposures=loans(ead=200, pd=0.02, lgd=0.5, loans=np.inf),
        banks=pd.DataFrame({"bank": ["A"], "capital": 11, "rwa": 100, "income": 5}),
        model={"loading": 0.3},
        horizon={"years": 3},
        capital={"buffer": 0.04},
        scenarios={"baseline": {"years": {"2": {"pd_scale": 2.5}}}},
        sweep={"points": 256, "on_top": True, "expected_only": True}
        | {key: between(*own) for key, own in spans.items()},
    )
    results = sg.run(exercise, workers=1)
    own = results.isel(scenario=slice(1, None), bank=0)
    assert np.allclose(own.lowest_capital_ratio, lowest_ratio(*(own[key].values for key in spans)), rtol=1e-9)
    laws = [stats.uniform(low, high - low) for low, high in spans.values()]
    truth = stats.sobol_indices(func=lambda keys: lowest_ratio(*keys), n=2**15, dists=laws, rng=0)
    table = sg.table(results, "sensitivity").set_index("key").loc[list(spans)]
    assert set(table["figure"]) == {"lowest_capital_ratio"}
    for name, exact in (("first_order", truth.first_order), ("total", truth.total_order)):
        assert (np.abs(table[name] - exact) <= 2 * table[f"{name}_se"]).all()
        assert 1e-4 < table[f"{name}_se"].max() < 0.03


def test_a_figure_that_does_not_vary_has_no_indices_and_a_note_says_so(results):
    asked = (results, "bank,sensitivity", {"scenario": "bad"}, None, "capital_shortfall")
    assert sg.table(*asked).groupby("bank")["total"].count().to_dict() == {"A": 2, "B": 0}
    assert told("note", *asked) == [
        'capital_shortfall does not vary over the sweep in "bad: B", and so has no indices there.'
    ]


@pytest.fixture(scope="module")
def with_contagion(tmp_path_factory):
    """Over two years. Below a ratio of 5% A is closed, and then B loses 25, which takes it below its hurdle."""
    exercise = two_banks(
        16,
        scenarios={},
        banks=BANKS.assign(total_assets=300),
        horizon={"years": 2},
        contagion={
            "interbank": pd.DataFrame({"lender": ["B"], "borrower": ["A"], "amount": [50.0]}),
            "threshold": 0.05,
            "lgd": 0.5,
        },
    )
    store = tmp_path_factory.mktemp("contagion") / "results.zarr"
    return store, sg.run(exercise, store, workers=1).load()


@pytest.mark.parametrize("by", ["bank", "group", "system"])
def test_every_figure_of_the_usual_table_can_be_studied(results, with_contagion, by):
    for swept in (results, with_contagion[1]):
        usual = sg.table(swept, by, {"point": 0})
        for figure in usual.select_dtypes("number").columns.difference(["point", *RANGES]):
            assert np.allclose(sg.table(swept, [by, "sweep"], value=figure)["central"], usual[figure])


def test_with_contagion_failing_points_are_counted_before_and_after_it(with_contagion, cli):
    store, results = with_contagion
    pds, lgds = 0.02 * results.pd_scale.values[1:], 0.5 * results.lgd_scale.values[1:]
    ratio = (12 - 200 * lgds * (1 - (1 - pds) ** 2)) / 100  # Of A, at the end.
    below, closed = ratio < 0.08, ratio < 0.05
    assert 0 < closed.sum() < below.sum() < 16
    table = sg.table(results, "sweep")
    assert table["share_below_hurdle"].tolist() == [below.mean(), 0]
    assert table["share_below_hurdle_after_contagion"].tolist() == [below.mean(), closed.mean()]
    groups = sg.table(results, "group,sweep")
    assert groups["share_with_a_bank_below_after_contagion"].tolist() == [below.mean(), closed.mean()]
    _, text, _ = cli("table", store, "--by", "sweep", "--bank", "B", "--value", "central_ratio_after_contagion")
    assert "Over the sweep's 16 points, before contagion," in text
    assert f"at none of them. After contagion, it is below its hurdle at {closed.sum()} of them" in text
    assert re.search(r"before +hurdle after\n.* minimum +maximum +contagion +contagion", text)
    assert re.search(rf" {ratio.argmin() + 1} +{ratio.argmax() + 1} +0.0% +{closed.mean():.1%}", text)


def test_the_terminal_gives_a_unit_only_to_amounts(with_contagion, cli):
    store, results = with_contagion
    _, text, _ = cli("table", store, "--by", "sweep", "--value", "depletion")
    assert f"{100 * results.depletion.values[0, 1:].max():.2f} pp" in text
    assert "Unit of amounts" not in text
    assert "Unit of amounts" not in cli("table", store, "--by", "sweep", "--value", "income_assumed")[1]
    assert "Unit of amounts" in cli("table", store, "--by", "sweep", "--value", "central_contagion_loss")[1]


def test_a_figure_that_a_bank_lacks_has_no_range_no_point_and_no_indices(tmp_path, cli):
    store = tmp_path / "results.zarr"
    results = sg.run(two_banks(32, scenarios={}, banks=BANKS.assign(tier1=[9, np.nan])), store, workers=1).load()
    table = sg.table(results, "sweep", value="tier1_ratio")
    for name in ("minimum", "point_of_minimum", "point_of_maximum"):
        assert table[name].isna().tolist() == [False, True]
    for by, lacked in (("sweep", "range"), ("bank,sensitivity", "indices")):
        assert told("warning", results, by, value="tier1_ratio") == [
            f'tier1_ratio is not given at every point in "baseline: B", and so has no {lacked} there.'
        ]
    asked = ("table", store, "--by", "sweep", "--value", "tier1_ratio")
    assert re.search(r"\nB( +n/a){8} +0.0%", cli(*asked)[1])
    assert json.loads(cli(*asked, "--format", "json")[1])[1]["point_of_minimum"] is None
    written = pd.read_csv(io.StringIO(cli(*asked, "--format", "csv")[1]), dtype=str, keep_default_na=False)
    assert written["point_of_minimum"].tolist() == [str(table["point_of_minimum"][0]), ""]


def test_a_rough_figure_or_few_points_make_the_ranking_unsafe_and_fewer_are_refused(results):
    assert not told("warning", results, "sensitivity")
    (text,) = told("warning", results, "sensitivity", {"scenario": "baseline"}, value="banks_below")
    assert "is unexplained" in text
    (text,) = told("warning", sg.simulate(two_banks(16, scenarios={})), "sensitivity")
    assert "16 points are too few for 2 keys" in text
    with pytest.raises(sg.InputError, match="need at least 6"):
        sg.table(sg.simulate(two_banks(4, scenarios={})), "sensitivity")


def test_a_shortfall_at_one_point_has_no_indices_and_one_at_none_has_no_worst_point(results):
    lowest, next_lowest = np.sort(results.capital_ratio.values[0, 1:65])[:2]
    rare = sg.simulate(two_banks(scenarios={}, model={"loading": 0.3, "hurdle": (lowest + next_lowest) / 2})).compute()
    asked = (rare, "bank,sensitivity", {"bank": "A"}, None, "capital_shortfall")
    assert sg.table(*asked)[["first_order", "total", "total_se"]].isna().all(axis=None)
    assert "no indices are given" in told("warning", *asked)[0]
    assert sg.table(rare, "sweep", value="capital_shortfall")["point_of_maximum"].isna().tolist() == [False, True]


def test_the_verdict_says_when_the_points_miss_the_scenarios_stress(results):
    assert "scenario itself" not in verdict_lines(results)
    milder = {"ranges": {"pd_scale": between(1, 1.4)}, "scenarios": {"bad": {"pd_scale": 3}}}
    text = verdict_lines(sg.simulate(two_banks(4, **milder)).compute())
    assert text.endswith("at any of them. The scenario itself is worse than every point, at 15.00%.")
    text = verdict_lines(sg.simulate(two_banks(4, **milder, banks=None)).compute())
    assert text.endswith("The scenario itself is worse than every point, at 12.0.")
    # The points trade A's shock for a greater one to B, which can bear it.
    shocks = {"shocks": [{"where": {"bank": "B"}, "pd_scale": between(4, 5)}]}
    moved = two_banks(4, shocks, scenarios={"bad": {"shocks": [{"where": {"bank": "A"}, "pd_scale": 3}]}})
    assert "Every point spares 1 bank that the scenario" in verdict_lines(sg.simulate(moved).compute())


def test_the_workbook_has_the_ranges_and_the_ranking_with_its_warning(with_contagion, tmp_path):
    _, results = with_contagion
    sheets = pd.read_excel(sg.write_report(results, tmp_path / "report.xlsx"), sheet_name=None, engine="calamine")
    assert np.allclose(sheets["Banks over the sweep"]["Minimum"], results.lowest_capital_ratio[:, 1:].min("scenario"))
    assert np.allclose(sheets["Keys of the sweep"]["Total"], sg.table(results, "sensitivity")["total"])
    assert "16 points are too few" in " ".join(map(str, sheets["Verdict"].values.ravel()))


def test_a_swept_hurdle_shows_in_the_headroom_and_a_note_points_there():
    results = sg.simulate(two_banks(32, {"hurdle": between(0.05, 0.11), "pd_scale": between(1, 2)}, scenarios={}))
    results = results.compute()
    assert any("headroom" in text for text in told("note", results, "sensitivity"))
    table = sg.table(results, "bank,sensitivity", {"bank": "A"}, value="headroom")
    assert dict(zip(table["key"], table["total"])) == pytest.approx({"hurdle": 0.9, "pd_scale": 0.1})
    assert results.grid_hurdle.max() < 0.11


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"by": "sweep", "where": {"point": 3}}, "cannot be filtered by point"),
        ({"by": "sweep,sensitivity"}, "no table by"),
        ({"by": "sector,sweep"}, "goes with bank, group or system"),
        ({"by": "sensitivity", "pivot": "scenario"}, "cannot be pivoted"),
        ({"by": "sensitivity", "value": "value_at_risk"}, "has no figure"),
        ({"by": "sweep", "value": "breach_probability"}, "needs a simulation.*expected_only"),
        ({"by": "sensitivity", "value": "headroom"}, "Ask for bank,sweep or bank,sensitivity"),
        ({"where": {"pd_scale": 2}}, "pd_scale is swept"),
    ],
)
def test_a_table_that_a_sweep_cannot_give_is_refused(results, asked, cause):
    with pytest.raises(sg.InputError, match=cause):
        sg.table(results, **asked)


def test_indices_are_refused_for_a_part_of_the_points_and_without_a_sweep(results):
    with pytest.raises(sg.InputError, match="only some points"):
        sg.table(results.isel(scenario=~(results.pd_scale > 2)), "sensitivity")
    with pytest.raises(sg.InputError, match=r"needs \[sweep\]"):
        sg.table(sg.simulate(two_banks().replace(sweep={})), "sensitivity")


def test_the_terminal_shows_the_scenarios_own_cells_and_a_point_when_it_is_named(store, results, cli):
    failing = int((results.capital_shortfall.isel(scenario=slice(1, 65)) > 0).sum())
    _, text, _ = cli("table", store)
    assert len(text.splitlines()) < 25
    assert "baseline: none of 2 banks falls below 8%; the lowest ratio is 9.00%." in text
    assert f"1 bank is below its hurdle at {failing} of them" in text
    _, text, _ = cli("table", store, "--scenario", "bad, point=7")
    assert f"Here pd_scale = {results.pd_scale.values[7]:.6g}" in text
    assert "probability only if" in cli("table", store, "--by", "sweep")[1]
    assert re.search(r"pd_scale +0\.\d{3} ± 0\.001", cli("table", store, "--by", "sensitivity")[1])
    every = pd.read_csv(io.StringIO(cli("table", store, "--format", "csv")[1]))
    assert len(every) == 2 * 2 * 65
    assert np.allclose(every["pd_scale"][::2], results.pd_scale, equal_nan=True)


def test_beside_a_grid_each_of_its_points_has_a_sweep_and_unstacks():
    results = sg.simulate(two_banks(8, grid={"pd": [0.01, 0.03]})).compute()
    cube = sg.unstack_grid(results)
    assert cube.capital_ratio.dims == ("bank", "stress", "pd", "point")
    assert results.attrs["axes"] == ["pd", "point"]
    assert cube.pd_scale.dims == ("point",)
    ratio = cube.capital_ratio.sel(bank="A", stress="baseline", point=range(1, 9))
    assert np.allclose(ratio, (11 - 100 * ratio.pd * ratio.pd_scale * ratio.lgd_scale) / 100)
    table = sg.table(results, "sweep", {"scenario": "baseline, pd=0.03", "bank": "A"})
    assert table[["pd", "minimum"]].values.tolist() == [[0.03, ratio.sel(pd=0.03).min()]]


def test_more_points_take_the_first_from_the_earlier_store(tmp_path, monkeypatch):
    first, then = 256, 512
    earlier = sg.run(two_banks(first, scenarios={}), tmp_path / "first.zarr", workers=1)
    computed, totals = [], expected.totals
    monkeypatch.setattr(expected, "totals", lambda space, cell: computed.append(cell.point) or totals(space, cell))
    later = sg.run(two_banks(then, scenarios={}), tmp_path / "then.zarr", reuse=tmp_path / "first.zarr", workers=1)
    assert sorted(computed) == [(point,) for point in range(first + 1, then + 1)]
    xr.testing.assert_equal(later.isel(scenario=slice(first + 1)), earlier)
    assert f"sweep.points: {first} → {then}" in sg.compare(earlier, later).inputs


def test_a_simulated_point_is_an_ordinary_cell_that_is_worked_in_parts_and_explained(tmp_path, cli):
    plain = mixed_exercise(mixed_book(rows=40), 1000, scenarios={}, model={"loading": 0.4, "confidence": [0.9, 0.95]})
    exercise, store = plain.replace(sweep={"points": 4, "ead_scale": {"Retail": between(1, 2)}}), tmp_path / "a.zarr"
    assert len(sg.check(exercise).bundles) == 1  # Exposures only scale losses.
    sg.prepare(exercise, store)
    for part in (2, 1):
        sg.work(store, part, 2)
    status, text, _ = cli("finish", store, "--workers", 1)
    assert status == 0
    assert "Over the sweep's 4 points" in text
    results = sg.open_results(store)
    scale = results["ead_scale.Retail"].values[3].item()
    alone = sg.simulate(plain.replace(scenarios={"one": {"ead_scale": {"Retail": scale}}}))
    assert np.array_equal(results.value_at_risk[:, [0, 3]], alone.value_at_risk)
    table = sg.table(results, "sweep", value="value_at_risk")
    assert np.array_equal(table["maximum"], results.value_at_risk[:, 1:].max("scenario").values.ravel())
    for label in ("baseline", "baseline, point=3"):
        assert cli("explain", store, "--bank", "A", "--scenario", label)[0] == 0
    sg.run(plain, store, overwrite=True, workers=1)
    assert not list(store.glob("ead_scale*"))


def test_a_run_to_a_precision_takes_all_points_to_the_paths_that_they_need():
    simulation = {"paths": 1000, "precision": 0.03, "max_paths": 64_000}
    plain = mixed_exercise(mixed_book(rows=40), scenarios={}, model={"loading": 0.4, "confidence": [0.9]})
    exercise = plain.replace(simulation=simulation, sweep={"points": 2, "pd_scale": between(1, 2)})
    results = sg.run(exercise, workers=1)
    assert results.attrs["paths"] > 1000
    fixed = sg.simulate(plain.replace(simulation={"paths": results.attrs["paths"]}, sweep=exercise.settings.sweep))
    assert np.array_equal(results.value_at_risk, fixed.value_at_risk)


def test_macro_values_years_and_shocks_are_swept_over_a_supervisory_exercise(tmp_path):
    plain = sg.Exercise.load(sg.init(tmp_path / "exercise", template="supervisory"))
    name, adverse = list(plain.settings.scenarios.items())[-1]
    variable, year = sorted(plain._expander.macro.variables)[0], str(plain.settings.years[1])
    where = {"bank": plain.banks.index[0]}

    def keys(macro, in_year, shock, persistence):
        by_year, shocks = {year: {"lgd_scale": in_year}}, [{"where": where, "pd_scale": shock}]
        return {"macro": {variable: macro}, "years": by_year, "shocks": shocks, "persistence": persistence}

    ranges = keys(between(-1, 2), between(1, 1.3), between(1, 2), between(0, 0.8))
    sweep = {"points": 2, "on_top": True, "expected_only": True} | ranges
    results = sg.simulate(plain.replace(scenarios={name: adverse}, sweep=sweep)).compute()
    point = results.sel(scenario=f"{name}, point=2")
    names = [f"macro.{variable}", f"years.{year}.lgd_scale", "shocks.1.pd_scale", "persistence"]
    grid = {key: [value] for key, value in keys(*(point[name].item() for name in names)).items()} | {"on_top": True}
    alone = sg.simulate(plain.replace(scenarios={name: adverse}, grid=grid, model={"methods": []}))
    assert np.array_equal(point.capital_ratio_by_year, alone.capital_ratio_by_year[:, -1])
    assert not np.allclose(point.capital_ratio_by_year, results.capital_ratio_by_year.sel(scenario=name))


def test_a_scenarios_own_cell_compares_equal_to_that_of_a_plain_run_and_the_store_runs_again(store, results):
    changes = sg.compare(sg.simulate(two_banks().replace(sweep={}, model={"methods": []})), store)
    assert not changes.results["beyond_noise"].any()
    assert [text for text in changes.inputs if not text.startswith(("sweep.", "Added 128 scenarios"))] == []
    assert sg.check(store).design.cells == two_banks().cells


def text_of(report):
    if report.suffix == ".xlsx":
        with zipfile.ZipFile(report) as book:
            return " ".join(book.read(name).decode() for name in book.namelist())
    page = report.read_text()
    data = re.search(r'<script id="data" type="application/json">(.*?)</script>', page, re.DOTALL)
    cells = gzip.decompress(base64.b64decode(json.loads(data[1])["cells"])).decode()
    return page[: data.end()].replace("&#39;", "'") + cells


@pytest.fixture(scope="module")
def with_names(tmp_path_factory):
    exercise = sg.Exercise(
        exposures=loans(2, bank=["Zebra Bank", "Yak Bank"], sector=["Zebra/loans", "S"], ead=200, loans=100),
        banks=BANKS.assign(bank=["Zebra Bank", "Yak Bank"]),
        correlation=0.5,
        model={"loading": 0.3},
        scenarios={"Zebra falls": {"lgd_scale": 0.9}},
        sweep={"points": 8, "expected_only": True, "pd_scale": {"Zebra/loans": between(1, 3)}}
        | {"shocks": [{"where": {"bank": "Zebra Bank"}, "lgd_shift": between(-0.01, 0)}]},
    )
    return sg.run(exercise, tmp_path_factory.mktemp("names") / "results.zarr", workers=1).load()


@pytest.mark.parametrize("ending", ["html", "xlsx"])
def test_reports_show_the_scenarios_sum_up_the_sweep_and_leak_no_name(with_names, tmp_path, ending):
    results = with_names
    full = text_of(sg.write_report(results, tmp_path / f"full.{ending}"))
    assert "pd_scale.Zebra/loans from 1 to 3" in full
    assert "point=" not in full
    assert "1 bank is below its hurdle at" in full
    own = text_of(sg.write_report(results, tmp_path / f"own.{ending}", bank="Yak Bank", anonymize=True))
    assert "It is below its hurdle at none of them" in own
    assert "pd_scale (key 1) from 1 to 3; shocks (key 2) from -0.01 to 0" in own
    some = text_of(sg.write_report(results.isel(scenario=[0, 11]), tmp_path / f"some.{ending}", bank="Yak Bank"))
    assert "Scenario 1, point=2" in some
    assert "Zebra" not in own + some
    assert "Yak" not in own
