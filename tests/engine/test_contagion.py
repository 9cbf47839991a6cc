"""The second round, against the worked example, a published matrix and a plain twin."""

import io
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm

import stressgrid as sg
from stressgrid.engine import planning
from stressgrid.models.interbank import maximum_entropy
from stressgrid.report.text import verdict_lines
from support import assert_close, assert_same_bits, exercise, loans, noted, reference, results, warned

NAMES = list("ABCD")
DEBTS = pd.DataFrame(
    {"lender": list("AABBBCCDD"), "borrower": list("BCACDADAB"), "amount": [6.0, 2, 1, 5, 3, 4, 2, 2, 3]}
)
BANKS = pd.DataFrame({"bank": NAMES, "total_assets": [28, 23, 18, 15], "capital": [4, 2, 2, 2], "rwa": 20, "income": 0})
TOTALS = BANKS.assign(interbank_assets=[8, 9, 6, 5], interbank_liabilities=[7, 9, 7, 5])
# Uneven amounts, so that no path ends just on a bound, where the twins would round otherwise.
BOOK = loans(4, bank=NAMES, ead=[16.0137, 12.0713, 10.0371, 9.0173], pd=0.06, lgd=0.8, loans=[300, 200, 40, 100])
YEARS = {
    "horizon": {"years": 3, "persistence": 0.5},
    "capital": {"tax_rate": 0.3, "payout": 0.4, "buffer": 0.02, "rwa": "model"},
    "banks": TOTALS.assign(income=0.5),
}
ADDED = ["contagion_loss", "capital_ratio_after_contagion", "breach_probability_after_contagion"]


def sections(interbank=DEBTS, terms=None, **changes):
    common = {"banks": TOTALS, "model": {"loading": 0.45, "confidence": [0.9], "hurdle": 0.05}}
    return common | {"contagion": {"interbank": interbank} | (terms or {})} | changes


def plain_clearing(debts, capital, liabilities, floor, bankruptcy_cost=0.0, lgd=None):
    """As the definition reads, for all paths at once. `capital` is (bank, path)."""
    unpaid = np.zeros_like(capital)
    for _ in range(300):
        left = capital - debts @ unpaid
        share = 1 - (1 - bankruptcy_cost) * (liabilities[:, None] + left) / liabilities[:, None]
        unpaid = np.where(left < floor[:, None], share.clip(0, 1) if lgd is None else lgd, 0)
    return unpaid


def plain_capital(found, banks, capital):
    """By year, bank and path, with the rules of the manual written out."""
    losses = found["bank_loss_by_year"] if "year" in found.dims else found["bank_loss"].expand_dims("year")
    rwa = found["rwa_by_year"].values.T if "year" in found.dims else found["rwa"].values[None]
    own, carried, by_year = banks["capital"].to_numpy(float)[:, None], 0, []
    for loss, assets in zip(losses.transpose("year", "bank", "path").values, rwa[..., None]):
        profit = banks["income"].to_numpy()[:, None] - loss
        after_tax = profit - capital.get("tax_rate", 0) * np.maximum(profit - carried, 0)
        carried = np.maximum(carried - profit, 0)
        quarters = ((own + after_tax) / assets - 0.05) / capital.get("buffer", 1) * 4
        limit = np.select([quarters > 4, quarters > 3, quarters > 2, quarters > 1], [1, 0.6, 0.4, 0.2], 0)
        own = own + after_tax - np.minimum(capital.get("payout", 0), limit) * np.maximum(after_tax, 0)
        by_year.append(own)
    return np.array(by_year), rwa


def matrix_of(work):
    table = sg.interbank_debts(work).pivot(index="lender", columns="borrower", values="amount")
    banks = work.banks.index
    return table.reindex(index=banks, columns=banks).fillna(0).to_numpy()


@pytest.mark.parametrize(("cost", "lost"), [(0, [0.5, 0.3125, 0, 0.1875]), (0.2, [2.2143, 1.25, 0, 0.8571])])
def test_example_d(cost, lost):
    certain = loans(4, bank=NAMES, ead=6, pd=[0, 0.5, 0.5, 0], loans=np.inf)
    changes = sections(terms={"bankruptcy_cost": cost}, model={"loading": 0, "confidence": [0.9]})
    found = results(certain, 1000, **changes).squeeze("scenario")
    for name in ("contagion_loss", "central_contagion_loss"):
        assert found[name].values == pytest.approx(lost, abs=5e-5)
    assert found["capital_ratio"].values == pytest.approx(np.array([4, -1, -1, 2]) / 20)
    assert found["capital_ratio_after_contagion"].values * 20 == pytest.approx(
        np.array([4, -1, -1, 2]) - lost, abs=5e-5
    )
    assert found["bank_default_probability"].values.tolist() == [0, 1, 1, 0]
    assert found["central_ratio_after_contagion"].values * 20 + lost == pytest.approx([4, -1, -1, 2], abs=5e-5)
    lack = np.maximum(0.08 * 20 - np.array([4, -1, -1, 2]) + lost, 0)
    assert found["central_shortfall_after_contagion"].values == pytest.approx(lack, abs=5e-5)
    assert f"That leaves {(lack > 0).sum()} banks below" in verdict_lines(found.expand_dims("scenario", -1))
    assert found["contagion_loss_se"].max() < 1e-8


def test_maximum_entropy_gives_the_published_matrix():
    published = reference("anand_2015_max_entropy")
    banks = pd.DataFrame({"capital": 2, "rwa": 15, "total_assets": 30}, published.index.rename("bank"))
    banks = banks.assign(interbank_assets=published["assets"], interbank_liabilities=published["liabilities"])
    work = exercise(loans(7, bank=published.index, ead=10), **sections("maximum_entropy", banks=banks))
    assert matrix_of(work) == pytest.approx(published[published.index].to_numpy(), abs=0.005)
    assert "debts_estimated" in noted(work)


@given(st.integers(2, 7), st.integers(0, 2**32), st.sampled_from([1, 1e-3, 1e-7, 0]), st.sampled_from([1, 1e6]))
def test_maximum_entropy_meets_any_totals_that_some_debts_have(banks, seed, apart_from_hub, between_two):
    rng = np.random.default_rng(seed)
    debts = rng.lognormal(0, 2, (banks, banks)) * (rng.random((banks, banks)) < 0.7) * (1 - np.eye(banks))
    debts[1:, 1:] *= apart_from_hub
    debts[[0, 1], [1, 0]] *= between_two
    found = maximum_entropy(debts.sum(axis=1), debts.sum(axis=0))
    matrix, near = found.matrix(), {"abs": 1e-10 * debts.sum()}
    assert matrix.sum(axis=1) == pytest.approx(debts.sum(axis=1), **near) == found.lent
    assert matrix.sum(axis=0) == pytest.approx(debts.sum(axis=0), **near) == found.owed
    assert matrix.min() >= 0 and not matrix.diagonal().any()


@pytest.mark.parametrize(
    ("interbank", "terms", "changes"),
    [
        (DEBTS, {}, {}),
        (DEBTS, {"lgd": 0.4, "threshold": 0.02}, {"simulation": {"sampling": "tail"}}),
        ("maximum_entropy", {"bankruptcy_cost": 0.15, "threshold": 0.03}, YEARS),
        (
            DEBTS,
            {"bankruptcy_cost": 0.1},
            {"simulation": {"cutoff_sampler": "gibbs"}, "scenarios": {"bad": {"cutoffs": {"S": 0.5}}}},
        ),
    ],
)
def test_clearing_on_simulated_paths_agrees_with_a_plain_twin(interbank, terms, changes):
    given = sections(interbank, terms, **{"scenarios": {"bad": {"pd_scale": 2}}} | changes)
    found, chain = results(BOOK, 4096, **given).sel(scenario="bad"), sg.check(exercise(BOOK, **given)).chain(1)

    def error(values):
        by_chain = (values * weight).reshape(*values.shape[:-1], -1, chain).sum(axis=-1)
        return by_chain.std(axis=-1) * by_chain.shape[-1] ** 0.5

    debts, weight = matrix_of(exercise(BOOK, **given)), found["weight"].values
    capital, rwa = plain_capital(found, given["banks"], changes.get("capital", {}))
    floor, liabilities = terms.get("threshold", 0) * rwa[-1], (BANKS["total_assets"] - BANKS["capital"]).to_numpy()
    rest = {name: value for name, value in terms.items() if name != "threshold"}
    unpaid = plain_clearing(debts, capital[-1], liabilities, floor, **rest)
    lost = debts @ unpaid
    breached = (capital < 0.05 * rwa[..., None]).any(axis=0) | (capital[-1] - lost < 0.05 * rwa[-1, :, None])
    by_path = {"contagion_loss": lost, "contagion_caused": unpaid * debts.sum(axis=0)[:, None]}
    for name, values in (by_path | {"system_contagion_loss": lost.sum(axis=0)}).items():
        assert found[name].values == pytest.approx(values @ weight, rel=1e-9)
        assert found[f"{name}_se"].values == pytest.approx(error(values), rel=1e-7)
    defaulted = capital[-1] - lost < floor[:, None]
    for name, flags in {"breach_probability_after_contagion": breached, "bank_default_probability": defaulted}.items():
        likely = flags @ weight > ~flags @ weight
        plain = np.where(likely, 1 - ~flags @ weight, flags @ weight)
        assert found[f"{name}_se"].values == pytest.approx(np.where(likely, error(~flags), error(flags)))
        assert found[name].values == pytest.approx(plain, abs=1e-9)
    assert (found["breach_probability_after_contagion"] > found["breach_probability"]).any()
    after = found["capital_ratio"].values - lost @ weight / rwa[-1]
    assert found["capital_ratio_after_contagion"].values == pytest.approx(after)


def test_the_ranking_follows_a_cascade(tmp_path, cli):
    """D's default takes C with it, and C's takes B, but A can bear its loss. No one has lent to A."""
    chain = pd.DataFrame({"lender": list("ABC"), "borrower": list("BCD"), "amount": [3.0, 5, 6]})
    changes = sections(chain, {"lgd": 0.5}, banks=BANKS, model={"loading": 0.3, "methods": ["irb"]})
    found = sg.run(exercise(BOOK.assign(pd=0.001), **changes), tmp_path / "store", workers=1)
    ranked = sg.table(found, "systemic")
    assert ranked["bank"].tolist() == list("DCBA")
    assert ranked["contagion_if_default"].tolist() == [3 + 2.5 + 1.5, 2.5 + 1.5, 1.5, 0]
    assert ranked["further_defaults"].tolist() == [2, 1, 0, 0]
    assert "its lenders lose 50% of their claims" in cli("table", tmp_path / "store", "--by", "systemic")[1]


@pytest.mark.parametrize("changes", [{}, YEARS | {"simulation": {"sampling": "tail"}}])
def test_contagion_changes_no_direct_result_and_without_debts_adds_nothing(changes):
    given = sections(**changes)
    direct = results(BOOK, 2000, **given | {"contagion": None})
    assert_same_bits(results(BOOK, 2000, **given)[list(direct.data_vars)], direct)
    for none in (DEBTS.assign(amount=0), "maximum_entropy"):
        banks = given["banks"].assign(interbank_assets=0, interbank_liabilities=0)
        found = results(BOOK, 2000, **sections(none, **changes | {"banks": banks}))
        assert not found["contagion_loss"].any()
        for name in ("capital_ratio", "breach_probability"):
            xr.testing.assert_equal(found[f"{name}_after_contagion"], direct[name])
        xr.testing.assert_equal(found["breach_probability_after_contagion_se"], direct["breach_probability_se"])
        assert "no bank owes" in warned(found)["no_effect"]


@pytest.mark.parametrize("simulation", [{"sampling": "tail"}, {"cutoff_sampler": "gibbs"}])
def test_any_chunks_any_order_of_debts_and_a_reused_store_give_the_same_bits(simulation, tmp_path):
    def work(debts, lgds):
        scenarios = {"bad": {"cutoffs": {"S": -1.0}}}
        changes = sections(debts, {"bankruptcy_cost": 0.1}, scenarios=scenarios, grid={"lgd": lgds}, **YEARS)
        return exercise(BOOK, 2000, simulation=simulation, **changes)

    whole = sg.simulate(work(DEBTS, [0.5, 0.8])).drop_dims("path").compute()
    quietly = {"workers": 1, "chunk": 300}
    stored = sg.run(work(DEBTS[::-1], [0.5, 0.8]), tmp_path / "two", **quietly)
    with pytest.warns(sg.StressgridNote, match="Took 2 of 2"):
        fewer = sg.run(work(DEBTS, [0.8]), tmp_path / "one", reuse=tmp_path / "two", **quietly)
    names = [name for name in whole if "contagion" in name or "default_probability" in name]
    assert_same_bits(stored[names], whole[names])
    assert_same_bits(fewer[names], whole[names].sel(scenario=fewer["scenario"]))
    assert stored.attrs["fingerprint"] == whole.attrs["fingerprint"]
    with pytest.warns(sg.StressgridWarning, match="differs in the interbank debts"):
        other = sg.run(work(DEBTS.assign(amount=2), [0.8]), tmp_path / "other", reuse=stored, **quietly)
    changed = 'Interbank debts changed for 6 pairs, from 28 to 18 in all. Most in what "B" owes "A": 6 → 2'
    assert sg.compare(fewer, other).inputs == [changed]


def test_debts_follow_units_and_consolidation():
    banks = pd.concat([BANKS, BANKS[:1].assign(bank="A2", parent="A")])
    rows = {
        "lender": ["A2", "A", "A2", "B"],
        "borrower": ["B", "B", "A", "A2"],
        "amount (thousand)": [500, 1000, 7, 2e3],
    }
    changes = sections(pd.DataFrame(rows), banks=banks, unit="million", consolidate=True)
    work = exercise(loans(5, bank=[*NAMES, "A2"], ead=5), **changes)
    assert sg.interbank_debts(work).to_numpy().tolist() == [["A", "B", 1.5], ["B", "A", 2.0]]
    with pytest.raises(sg.InputError, match='consolidated into "A"'):
        sg.breaches_given(sg.simulate(work), "A2")
    assert "0.007 in 1 row" in noted(work)["debts_consolidated"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"interbank": DEBTS.assign(borrower=list("BCBCDADAB"))}, 'row 3: "B" lends to itself'),
        ({"interbank": DEBTS.assign(lender=list("AABBBCCDE"))}, 'row 9: lender "E" is not in'),
        ({"interbank": DEBTS.assign(amount=-DEBTS["amount"])}, "row 1: amount is -6"),
        ({"interbank": DEBTS.assign(amount=DEBTS["amount"] * 2.4)}, '"B" owes other banks 21.6, but its liabilities'),
        ({"interbank": "max_entropy"}, 'write interbank = "maximum_entropy"'),
        ({"banks": BANKS.drop(columns="total_assets")}, "no total_assets"),
        ({"banks": None}, "needs each bank's capital"),
        ({"interbank": "maximum_entropy", "banks": BANKS}, "no interbank_assets for"),
        ({"interbank": "maximum_entropy", "banks": TOTALS.assign(interbank_assets=5)}, "sum to 20, but .* to 28"),
        (
            {
                "interbank": "maximum_entropy",
                "banks": BANKS.assign(interbank_assets=[5, 1, 0, 0], interbank_liabilities=[3, 1, 1, 1]),
            },
            '"A" has lent 5, but the other banks owe only 3',
        ),
    ],
)
def test_debts_that_cannot_be_are_refused(changes, message):
    with pytest.raises(sg.InputError, match=message):
        exercise(BOOK, **sections(**changes))


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"interbank": pd.concat([DEBTS, DEBTS[:1].assign(amount=0.01)])}, "debts_repeated"),
        ({"interbank": DEBTS.assign(amount=DEBTS["amount"] / 1000)}, "debts_implausible"),
        ({"interbank": DEBTS.rename(columns={"lender": "borrower", "borrower": "lender"})}, "debts_beyond_totals"),
        ({"terms": {"lgd": 0.4, "bankruptcy_cost": 0.1}}, "no_effect"),
        ({"terms": {"threshold": 0.03}}, "no_effect"),
        ({"terms": {"threshold": 0.15, "lgd": 0.4}}, "below_threshold_at_start"),
        ({"terms": {"threshold": 0.08, "lgd": 0.4}}, "threshold_above_hurdle"),
        (
            {"interbank": DEBTS.assign(amount=1e3), "terms": {"lgd": 0.4}, "banks": BANKS.drop(columns="total_assets")},
            "debts_implausible",
        ),
        ({"terms": {"threshold": 0.04, "lgd": 0.4}, "grid": {"hurdle": [0.03, 0.06]}}, "threshold_above_hurdle"),
        ({"book": BOOK.assign(borrower=["B", "", "", ""], loans=1)}, "debts_counted_twice"),
    ],
)
def test_doubtful_debts_and_terms_are_warned_of(changes, code):
    changes = dict(changes)
    assert code not in warned(exercise(BOOK, **sections()))
    assert code in warned(exercise(changes.pop("book", BOOK), **sections(**changes)))


def test_edited_totals_count():
    work = exercise(BOOK, **sections("maximum_entropy"))
    before = work.fingerprint
    work.banks[["interbank_assets", "interbank_liabilities"]] /= 2
    assert matrix_of(work).sum() == pytest.approx(14)
    assert work.fingerprint != before


def test_an_edit_that_removes_the_cause_removes_the_warning():
    work = exercise(BOOK, **sections(terms={"lgd": 0.4, "threshold": 0.04}, banks=BANKS.assign(capital=0.5)))
    assert "below_threshold_at_start" in warned(work)
    work.banks["capital"] = 2.0
    assert "below_threshold_at_start" not in warned(work)


def test_a_ring_that_owes_all_it_has_and_cannot_settle_is_refused():
    ring = pd.DataFrame({"lender": ["A", "B"], "borrower": ["B", "A"], "amount": 10.0})
    banks = pd.DataFrame({"bank": ["A", "B"], "total_assets": 11, "capital": 1, "rwa": 10, "income": 0})
    just_over = loans(2, bank=["A", "B"], ead=2 + 1e-7, pd=0.5, loans=np.inf)
    with pytest.raises(sg.InputError, match="do not clear"):
        results(just_over, **sections(ring, banks=banks, model={"loading": 0, "methods": ["irb"]}))


def test_the_terminal_shows_the_second_round_beside_the_first_and_reports_say_which_is_which(tmp_path, cli):
    found = sg.run(exercise(BOOK, 2000, **sections(terms={"lgd": 0.5})), store := tmp_path / "store", workers=1)
    cell = found.squeeze("scenario")
    for by in ("contagion", "systemic"):
        written = pd.read_csv(io.StringIO(cli("table", store, "--by", by, "--format", "csv")[1]), index_col="bank")
        for name in written.columns.drop("scenario"):
            assert written[name][NAMES].to_numpy() == pytest.approx(cell[name].values, rel=1e-12)
    before, after = cell["breach_probability"], cell["breach_probability_after_contagion"]
    text = cli("table", store, "--by", "contagion")[1]
    lost, error = map(float, re.search(r"a mean of (\S+) ± (\S+) is lost", text).groups())
    assert abs(lost - cell["contagion_loss"].sum()) <= error
    assert f"goes from {before.sum():.2f} to {after.sum():.2f}." in text
    assert f"goes from {before[0]:.2%} to {after[0]:.2%}." in cli("table", store, "--bank", "A")[1]
    assert "owe each other 28.00" in cli("check", store)[1]
    page = sg.write_report(store, tmp_path / "report.html", bank="A").read_text()
    assert "Figures are before it, unless they say otherwise" in page


@pytest.mark.parametrize("sampling", ["plain", "tail"])
def test_the_chance_of_breaching_with_another_bank_is_bivariate_normal(sampling):
    """An infinitely granular bank breaches just when its one factor is below a bound."""
    book = loans(2, bank=["A", "B"], sector=["S", "T"], ead=100, pd=0.02, loans=np.inf)
    banks = pd.DataFrame({"bank": ["A", "B"], "capital": [14, 13], "rwa": 100, "income": 0})
    model = {"loading": 0.4, "confidence": [0.95]}
    found = results(book, 40_000, banks=banks, correlation=0.6, model=model, simulation={"sampling": sampling})
    bounds = (norm.ppf(0.02) - norm.ppf([0.06, 0.05]) * (1 - 0.4**2) ** 0.5) / 0.4
    truth = multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf(bounds) / norm.cdf(bounds[0])
    joint = sg.breaches_given(found, "A")
    ((chance, error),) = joint.banks[["conditional_probability", "conditional_probability_se"]].to_numpy()
    assert_close(chance, truth, error)
    assert_close(joint.probability, norm.cdf(bounds[0]), joint.probability_se)
    if sampling == "plain":
        assert error == pytest.approx((chance * (1 - chance) / (40_000 * joint.probability)) ** 0.5)


def test_given_a_breach_over_years_and_chains_agrees_with_the_paths_however_they_are_kept(tmp_path, cli):
    changes = sections(terms={"lgd": 0.5}, scenarios={"bad": {"cutoffs": {"S": 0.0}}}, **YEARS)
    stores = {}
    for keep, chunk in (("banks", 700), ("measures", 3200)):
        work = exercise(BOOK, 3200, simulation={"keep": keep, "cutoff_sampler": "gibbs"}, **changes)
        stores[keep] = sg.run(work, tmp_path / keep, workers=1, chunk=chunk)
    kept, recomputed = (sg.breaches_given(store, "C", "bad").banks for store in stores.values())
    pd.testing.assert_frame_equal(kept, recomputed, check_exact=True)

    capital, rwa = plain_capital(stores["banks"].sel(scenario="bad"), YEARS["banks"], YEARS["capital"])
    direct, debts = (capital < 0.05 * rwa[..., None]).any(axis=0), matrix_of(work)
    lost = debts @ plain_clearing(debts, capital[-1], np.ones(4), np.zeros(4), lgd=0.5)
    rounds = {"": direct, "_after_contagion": direct | (capital[-1] - lost < 0.05 * rwa[-1, :, None])}
    kept, chain = kept.set_index("bank").loc[["A", "B", "D"]], sg.check(work).chain(1)
    for ending, flags in rounds.items():
        both = (flags & flags[2]).reshape(4, -1, chain).sum(axis=2)
        chance = both.sum(axis=1) / both[2].sum()
        error = np.linalg.norm(both - chance[:, None] * both[2], axis=1) / both[2].sum()
        assert kept[f"conditional_probability{ending}"].values == pytest.approx(chance[[0, 1, 3]])
        assert kept[f"conditional_probability{ending}_se"].values == pytest.approx(error[[0, 1, 3]])
    status, text, _ = cli("explain", tmp_path / "banks", "--given", "C", "--scenario", "bad")
    assert status == 0 and "C breaches its hurdle in some year" in text


def test_a_breach_that_is_too_rare_to_condition_on_is_said_to_be():
    banks = BANKS.assign(capital=[18, 5, 2, 2])
    found = results(BOOK, 2000, **sections(banks=banks, contagion=None))
    with pytest.raises(sg.InputError, match='"A" breaches on none of the 2,000 paths'):
        sg.breaches_given(found, "A")
    with pytest.warns(sg.StressgridWarning, match="too few to trust"):
        sg.breaches_given(found, "B")


def test_a_bank_that_breaches_only_by_contagion_has_chances_for_that_round_alone(tmp_path, cli):
    changes = sections(terms={"lgd": 0.8}, banks=BANKS)
    sg.run(exercise(BOOK.assign(pd=[0, 0.06, 0.06, 0.06]), 2000, **changes), tmp_path / "store", workers=1)
    found = sg.breaches_given(tmp_path / "store", "A")
    assert found.probability == 0 < found.probability_after_contagion
    assert found.banks["conditional_probability"].isna().all()
    text = cli("explain", tmp_path / "store", "--given", "A")[1]
    assert "With contagion its probability is" in text and "n/a" not in text
    assert "only the last counts" in cli("explain", tmp_path / "store", "--given", "B", "--given=A")[2]


def test_blocks_of_banks_condensing_and_a_precision_keep_the_two_sides_equal(monkeypatch, tmp_path):
    book = BOOK.loc[BOOK.index.repeat(2000)].assign(ead=np.linspace(0.004, 0.009, 8000), loans=1)
    work = exercise(book, 2000, simulation={"condense": 0.05, "precision": 0.02}, **sections())
    whole = sg.run(work, tmp_path / "whole", workers=1)
    monkeypatch.setattr(planning, "BLOCK_BYTES", 1)
    assert sg.check(work).blocks == 4
    names = [*ADDED, "contagion_caused"]
    assert_same_bits(sg.run(work, tmp_path / "blocks", workers=1)[names], whole[names])
    assert whole.attrs["paths"] > 2000 and whole["condensed_share"].any()
    assert 0 < whole["contagion_loss"].sum() == pytest.approx(whole["contagion_caused"].sum())
