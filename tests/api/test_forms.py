"""Every function that takes an exercise or a store takes it in any of its forms."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import stressgrid as sg
from support import assert_same_bits, exercise, loans

RESULT_FORMS = ["store", "store as text", "opened", "unstored", "lazy"]
EXERCISE_FORMS = ["file", "folder", "exercise", "plan", *RESULT_FORMS]
BANK = "Beta Bank"


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forms")
    file = sg.init(folder / "spring")
    text = file.read_text()
    file.write_text(text.replace("paths = 100_000", "paths = 6000").replace("[model]", "[model]\npd_volatility = 0.5"))
    loaded, store = sg.Exercise.load(file), folder / "results.zarr"
    assert loaded.settings.simulation.paths == 6000
    return {
        "file": file,
        "folder": str(file.parent),
        "exercise": loaded,
        "plan": sg.check(loaded),
        "opened": sg.run(loaded, store),
        "store": store,
        "store as text": str(store),
        "unstored": sg.run(loaded),
        "lazy": sg.simulate(loaded),
    }


@pytest.fixture(scope="module")
def studies(forms):
    plain = forms["exercise"]
    return sg.reverse(plain, BANK).verdict, sg.matching_loading(plain), sg.loss_distribution(plain, BANK)


@pytest.fixture(scope="module")
def figures(forms):
    return forms["opened"].drop_dims("path").compute()


@pytest.mark.parametrize("form", EXERCISE_FORMS)
def test_an_exercise_in_any_form_gives_the_same(forms, studies, figures, form, tmp_path):
    given, plain = forms[form], forms["exercise"]
    verdict, loadings, distribution = studies
    assert sg.check(given).fingerprint == plain.fingerprint
    assert sg.reverse(given, BANK).verdict == verdict
    assert sg.matching_loading(given).equals(loadings)
    assert sg.loss_distribution(given, BANK).equals(distribution)
    assert sg.prepare(given, tmp_path / "store").done == 0
    assert sg.submit(given, tmp_path / "store", "slurm", dry_run=True).scripts
    for results in (sg.simulate(given), sg.run(given, tmp_path / "store")):
        assert_same_bits(results.drop_dims("path"), figures)


@pytest.mark.parametrize("form", RESULT_FORMS)
def test_results_in_any_form_give_the_same(forms, form, tmp_path):
    given, store = forms[form], forms["store"]
    assert sg.table(given).equals(sg.table(store))
    assert sg.explain(given, BANK, "crisis").borrowers.equals(sg.explain(store, BANK, "crisis").borrowers)
    assert sg.unstack_grid(given).sizes["stress"] == 3
    assert sg.charts.capital_ratios(given).to_json() == sg.charts.capital_ratios(store).to_json()
    assert BANK in sg.write_report(given, tmp_path / "report.html").read_text()
    compared = sg.compare(store, given)
    assert (compared.inputs, compared.results["change"].abs().max()) == ([], 0)


@pytest.mark.parametrize("function", [sg.open_results, sg.status, sg.verify, sg.work, sg.finish])
def test_what_needs_a_store_takes_opened_results_and_says_why_it_cannot_take_others(forms, function):
    assert type(function(forms["opened"])) is type(function(forms["store"]))
    with pytest.raises(sg.InputError, match="These results have no store"):
        function(forms["lazy"])
    with pytest.raises(sg.InputError, match=r"call sg.run\(exercise\) first"):
        function(forms["exercise"])


def test_a_table_of_loans_is_no_exercise():
    with pytest.raises(sg.InputError, match=r"type DataFrame.*\n.*sg.Exercise\(exposures"):
        sg.run(pd.DataFrame())


@pytest.mark.parametrize("form", ["opened", "unstored", "lazy"])
def test_a_selection_of_banks_is_never_shown_beside_the_figures_of_all(forms, form, tmp_path):
    whole = forms[form]
    some = whole.sel(bank=["Beta Bank", "Gamma Bank"])
    assert sg.table(some).equals(sg.table(whole, where={"bank": ["Beta Bank", "Gamma Bank"]}))
    assert "value_at_risk" not in sg.table(some, by="system")
    for by in ("group", "failures"):
        with pytest.raises(sg.InputError, match="several banks together"):
            sg.table(some, by=by)
    assert sg.table(whole.sel(bank=[BANK]), by="group").equals(sg.table(whole, "group", {"group": "Private"}))
    assert sg.charts.joint_failures(some) is None
    assert "Groups" not in pd.read_excel(sg.write_report(some, tmp_path / "report.xlsx"), None, engine="calamine")
    assert "a selection of 2 banks" in sg.write_report(some, tmp_path / "report.html").read_text()
    assert "Gamma Bank" not in sg.write_report(some, tmp_path / "own.html", bank=BANK).read_text()
    assert "system_value_at_risk" not in set(sg.compare(whole, some).results["figure"])


def test_a_selection_of_sectors_suits_only_the_table_by_sector(forms):
    some = forms["opened"].isel(sector=[0, 1])
    assert sg.table(some, by="sector")["sector"].nunique() == 2
    for read in (sg.table, sg.charts.fall, lambda results: sg.compare(results, results)):
        with pytest.raises(sg.InputError, match="only some sectors"):
            read(some)


@pytest.mark.parametrize("read", [sg.explain, sg.simulate, sg.reverse])
@pytest.mark.parametrize("selection", [{"bank": [1]}, {"scenario": 1}, {"scenario": [1, 0, 2]}])
def test_what_works_on_the_whole_run_refuses_a_selection(forms, read, selection):
    with pytest.raises(sg.InputError, match="selected or joined"):
        read(forms["unstored"].isel(selection))


def test_figures_that_were_changed_are_not_explained(forms):
    results = forms["opened"]
    with pytest.raises(sg.InputError, match="not that of the run"):
        sg.explain(results.assign(expected_shortfall=results.expected_shortfall * 1000), BANK)


def test_results_that_lost_a_dimension_get_a_plain_error(forms):
    results = forms["opened"]
    for lacking in (results.sel(bank=BANK), results.isel(scenario=0), sg.unstack_grid(results), results[["capital"]]):
        with pytest.raises(sg.InputError, match="lost the dimension"):
            sg.table(lacking)


def test_an_export_is_not_taken_for_a_store(forms, tmp_path):
    measures = forms["opened"].drop_dims("path")
    measures.drop_attrs(deep=False).to_netcdf(tmp_path / "mine.nc")
    measures.to_zarr(tmp_path / "mine.zarr", consolidated=False)
    with pytest.raises(sg.InputError, match="not a stressgrid store"):
        sg.run(forms["file"], tmp_path / "mine.zarr", overwrite=True)


def test_an_exercise_and_its_plan_show_themselves_and_keep_names_as_text():
    study = exercise(loans(2, bank=["<b>A</b>", "B"]), 6000, name="<script>x</script>", grid={"lgd": [0.3, 0.6]})
    assert "Grid       lgd, in 2 cells" in repr(study)
    assert "2, sharing 1 simulation" in repr(sg.check(study))
    for shown in (study._repr_html_(), sg.check(study)._repr_html_()):
        assert "&lt;script&gt;" in shown and "<script>" not in shown and "<b>" not in shown


def test_a_type_checker_knows_every_public_name(tmp_path):
    pytest.importorskip("mypy")
    names = [
        *sg.__all__,
        *(f"{module}.{name}" for module in ("calibrate", "charts") for name in getattr(sg, module).__all__),
    ]
    (tmp_path / "user.py").write_text(
        "import stressgrid as sg\n" + "".join(f"reveal_type(sg.{name})\n" for name in names)
    )
    # `make lint` checks the package against its libraries. Reading those too would take five times as long.
    options = ["--no-site-packages", "--follow-imports=silent", "--cache-dir", tmp_path / "cache"]
    line = [sys.executable, "-m", "mypy", *options, tmp_path / "user.py"]
    done = subprocess.run(line, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    revealed = [line for line in done.stdout.splitlines() if "Revealed type" in line]
    assert (done.returncode, len(revealed)) == (0, len(names)), done.stdout
    assert [line for line in revealed if line.endswith('"Any"')] == []
    assert (Path(sg.__file__).parent / "py.typed").exists()
