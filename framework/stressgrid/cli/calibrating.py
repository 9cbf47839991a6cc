"""The commands `calibrate` and `import`."""

import functools
import inspect
import os
import shlex
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import stressgrid as sg
from stressgrid.cli.console import Exercise, pairs, show, tell
from stressgrid.cli.messages import Strict
from stressgrid.findings import collecting, refuse_warnings

calibrate_app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Estimate inputs from history, as files that `run` takes."
)
import_app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Turn published data into an exercise.")


def option(kind: Any, text: str, *names: str, **settings: Any) -> Any:
    return Annotated[kind, typer.Option(*names, help=text, **settings)]


File = Annotated[str, typer.Argument(metavar="FILE", help="The data, as a CSV, Excel, Parquet, Stata or SAS file.")]
Start = Annotated[
    str | None, typer.Option("--from", metavar="DATE", help="The first date to use, like 2005, 2005-01 or 2005-01-31.")
]
End = Annotated[
    str | None,
    typer.Option(
        "--to", metavar="DATE", help="The last date to use. It counts in full, so 2006 runs to that year's last day."
    ),
]
Prices = Annotated[
    bool | None,
    typer.Option(
        "--prices/--returns", help="Whether the file holds prices or returns. By default this is told from its values."
    ),
]
Percent = Annotated[
    bool | None,
    typer.Option(
        "--percent/--fractions",
        help="Whether numbers with no % sign are percent or fractions. By default this is told from each column.",
    ),
]
Block = Annotated[
    str | None, typer.Option("--table", help="Which of several stacked tables to read, by words from its title.")
]
Rename = Annotated[list[str] | None, typer.Option(metavar="OLD=NEW", help="Give a series its sector's name.")]
Sector = Annotated[
    str | None, typer.Option(help='The sector of a file that names none. The default is "*", for all sectors.')
]
Variables = Annotated[list[str] | None, typer.Option("--x", metavar="A,B", help="The explanatory variables.")]
Series = Annotated[list[str] | None, typer.Option(metavar="A,B", help="Use only these series.")]
Covered = Annotated[
    int | None,
    typer.Option(
        min=1,
        help="How many rows make a year: 4 if a row covers a quarter. By default counts follow their dates, "
        "and rates are yearly.",
    ),
]
Macro = Annotated[
    str | None, typer.Option(metavar="FILE", help="A file of macro series by date, if the data lack them.")
]
Seed = Annotated[int, typer.Option(min=0, help="The seed of the random numbers.")]
OUT = {"out": option(Path | None, "The file to write.", "--out")}
# Each names both a table in a result's details, and the option that writes it.
DETAILS = ("responses", "banks", "parameters", "loadings", "factors")
READING = {
    "columns": option(
        list[str] | None,
        "Read your column YOURS as the one that stressgrid calls OURS. May be repeated.",
        metavar="OURS=YOURS",
    ),
    "sheet": option(str | None, "The sheet to read, if the file is a workbook."),
    "decimal": option(str | None, 'The decimal mark, "." or ",".'),
    "delimiter": option(str | None, "The mark between columns."),
    "encoding": option(str | None, "The encoding of a text file, like cp1250."),
    "date_order": option(str | None, 'The order of a date like 01/02/2024: "dmy" or "mdy".'),
}


def calibration(function: Callable[..., Any]) -> Callable[..., None]:
    """Adds --out, --strict, and the reader's options if the function takes `options`. Prints and saves the result."""
    signature = inspect.signature(function)
    reads = "options" in signature.parameters

    @functools.wraps(function)
    def command(out: Path | None, strict: bool, **given: Any) -> None:
        if reads:
            given["options"] = _read_options({name: given.pop(name) for name in READING})
        with collecting() as findings:
            found = function(**given)
        if strict:
            refuse_warnings(findings, "Nothing is written.")
        details = [
            (given[name], replace(found, result=found.details[name])) for name in DETAILS if given.get(name) is not None
        ]
        written = _save_all([*([] if out is None else [(out, found)]), *details])
        show(found.diagnostics)
        for path in written:
            tell(f"Wrote {path}.")
        if out is None:
            tell("Add --out FILE to keep this.")

    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in (OUT | READING if reads else OUT).items()
    ]
    added.append(inspect.Parameter("strict", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Strict))
    parameters = [parameter for name, parameter in signature.parameters.items() if name != "options"] + added
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return calibrate_app.command()(command)


def _save_all(outputs: list[tuple[Path, Any]]) -> list[Path]:
    """Every path is checked before any is written."""
    from stressgrid.calibrate.result import check_target

    paths = [check_target(found, path) for path, found in outputs]
    if len({path.resolve() for path in paths}) < len(paths):
        raise sg.InputError(f"Two outputs would both be written to {paths[0]}. Give each its own file.")
    return [found.save(path) for path, found in outputs]


def _read_options(given: dict[str, Any]) -> Any:
    given["delimiter"] = {"tab": "\t", "\\t": "\t"}.get(given["delimiter"], given["delimiter"])
    for name, choices in (
        ("decimal", (".", ",")),
        ("delimiter", (",", ";", "\t", "|")),
        ("date_order", ("dmy", "mdy")),
    ):
        if given[name] not in (None, *choices):
            raise sg.InputError(f"--{name.replace('_', '-')} is {given[name]!r}. It must be one of {choices}.")
    given["columns"] = dict(pairs(given["columns"], "--columns"))
    return sg.calibrate.ReadOptions(**given)


def _names(lists: list[str] | None) -> list[str]:
    return [name.strip() for text in lists or [] for name in text.split(",") if name.strip()]


def _named(given: list[str] | None, flag: str) -> dict[str, str]:
    """Split at the last equals sign, since a header may hold one, as "Index (2015=100)" does."""
    found: dict[str, str] = {}
    pairs(given, flag)  # Refuses an entry with none.
    for entry in given or []:
        name, _, value = (part.strip() for part in entry.rpartition("="))
        if found.setdefault(name, value) != value:
            raise sg.InputError(f'{flag} is given twice for "{name}". Keep one.')
    return found


def _numbers(given: list[str] | None, flag: str) -> dict[str, float]:
    texts = _named(given, flag)
    try:
        return {
            name: float(text.removesuffix("%")) / (100 if text.endswith("%") else 1) for name, text in texts.items()
        }
    except ValueError as error:
        raise sg.InputError(f"{flag} must be written NAME=NUMBER, like Autos=-0.1 or Autos=-10%.") from error


@calibration
def correlation(
    file: File,
    start: Start = None,
    end: End = None,
    window: Annotated[
        int | None, typer.Option(metavar="PERIODS", help="Estimate on one rolling window of so many periods.")
    ] = None,
    pick: Annotated[
        str, typer.Option(help="Which rolling window to take: the latest, or highest by its mean correlation.")
    ] = "latest",
    focus: Annotated[str | None, typer.Option(help="Pick the window by this sector's correlations alone.")] = None,
    series: Series = None,
    rename: Rename = None,
    household: Annotated[
        list[str] | None, typer.Option(metavar="SECTOR=WEIGHT", help="Add a household factor.")
    ] = None,
    asset_correlation: Annotated[
        float, typer.Option(help="The mean asset correlation that the implied loading is to give.")
    ] = 0.09,
    prices: Prices = None,
    table: Block = None,
    options: Any = None,
) -> Any:
    """A sector correlation matrix and its implied loading, from returns or prices by date."""
    renamed, households = _named(rename, "--rename"), _numbers(household, "--household")
    return sg.calibrate.correlation(
        file,
        start,
        end,
        window,
        pick,
        focus,
        _names(series),
        renamed,
        households,
        asset_correlation,
        prices,
        table,
        options,
    )


@calibration
def repair(file: File, options: Any = None) -> Any:
    """The nearest valid correlation matrix, and the largest change."""
    return sg.calibrate.repair(file, options)


@calibration
def cutoffs(
    file: File,
    target: Annotated[
        list[str], typer.Option(metavar="SECTOR=VALUE", help="The mean yearly return in the crisis, like Autos=-0.1.")
    ],
    method: Annotated[
        str, typer.Option(help="How the law of returns is estimated: empirical, or kde for a kernel density.")
    ] = "empirical",
    start: Start = None,
    end: End = None,
    detrend: Annotated[
        bool | None, typer.Option(help="Whether to take the mean off each year. By default only `empirical` does.")
    ] = None,
    prices: Prices = None,
    percent: Percent = None,
    periods_per_year: Annotated[
        int | None, typer.Option(min=1, help="How many rows make a year. By default this is told from the dates.")
    ] = None,
    rename: Rename = None,
    table: Block = None,
    seed: Seed = 0,
    options: Any = None,
) -> Any:
    """A scenario whose cutoffs give each sector a stated bad year."""
    targets, renamed = _numbers(target, "--target"), _named(rename, "--rename")
    return sg.calibrate.cutoffs(
        file, targets, method, start, end, detrend, prices, percent, periods_per_year, renamed, table, seed, options
    )


@calibration
def pd(
    file: File,
    mean: Annotated[float | None, typer.Option(help="Scale the PDs to this weighted mean.")] = None,
    lgd: Annotated[float, typer.Option(help="Divide loss rates by this, to make them default rates.")] = 1.0,
    floor: Annotated[float | None, typer.Option(help="The lowest PD.")] = None,
    sector: Sector = None,
    percent: Percent = None,
    periods_per_year: Covered = None,
    series: Series = None,
    options: Any = None,
) -> Any:
    """A sectors table of PDs, from default counts, insolvencies, net write-downs or rates."""
    return sg.calibrate.pd(file, mean, lgd, floor, sector, percent, options, periods_per_year, _names(series))


@calibration
def asset_correlation(file: File, sector: Sector = None, options: Any = None) -> Any:
    """PDs and asset correlations by maximum likelihood, from year, sector, obligors and defaults."""
    return sg.calibrate.asset_correlation(file, sector, options)


@calibration
def lgd(file: File, sector: Sector = None, options: Any = None) -> Any:
    """The mean and deviation of a beta law, from observed LGDs."""
    return sg.calibrate.lgd(file, sector, options)


@calibration
def score(
    file: File,
    y: Annotated[str, typer.Option("--y", help="The column that holds 1 for a default, and 0 for none.")] = "default",
    x: Variables = None,
    default_rate: Annotated[float | None, typer.Option(help="Weight the sample to this default rate.")] = None,
    winsorize: Annotated[
        float, typer.Option(help="Hold each ratio between this quantile and its counterpart at the top.")
    ] = 0.01,
    seed: Seed = 0,
    options: Any = None,
) -> Any:
    """A PD for each firm, from a logit on its ratios, with the AUC out of sample."""
    return sg.calibrate.score(file, y, _names(x), default_rate, winsorize, seed, options)


@calibration
def worst_year(
    file: File,
    way: Annotated[
        str,
        typer.Option(
            help="How the bad year is chosen: by the default rate's largest multiple (rise), largest difference "
            "(shift) or highest value (level), or as a quantile of each series (quantile)."
        ),
    ] = "rise",
    rank: Annotated[
        int, typer.Option(help="Which year to take: 1 for the worst, 2 for the second worst, and so on.")
    ] = 1,
    quantile: Annotated[float, typer.Option(help="The quantile that --way quantile takes.")] = 0.9,
    percent: Percent = None,
    options: Any = None,
) -> Any:
    """A scenario from yearly default_rate, lgd and asset_correlation."""
    return sg.calibrate.worst_year(file, way, rank, quantile, options, percent)


@calibration
def satellite(
    file: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Files of default rates. LABEL=FILE gives a file's rates their label."),
    ],
    macro: Macro = None,
    x: Annotated[
        list[str] | None,
        typer.Option(
            "--x", metavar="A,B", help="The explanatory variables, like gdp, change(rate) or L2.growth(prices)."
        ),
    ] = None,
    x_for: Annotated[
        list[str] | None, typer.Option(metavar="LABEL=A,B", help="Further variables of one equation.")
    ] = None,
    lags: Annotated[int, typer.Option(help="How many lags of each variable to use, beside its present value.")] = 0,
    link: Annotated[str, typer.Option(help="The link function: identity, log, logit or probit.")] = "logit",
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="The segments that each get an equation of their own. The default is sector."),
    ] = None,
    frequency: Annotated[
        str | None,
        typer.Option(help="The model's period: monthly, quarterly or yearly. The default is the coarsest in the data."),
    ] = None,
    define: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=TERM", help="Define a series as the scenario has it, like gdp=growth(GDP)."),
    ] = None,
    annualized: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="Series that are growth over the period before, at a yearly rate. They are compounded, and not "
            "averaged.",
        ),
    ] = None,
    lgd: Annotated[
        list[str] | None,
        typer.Option(metavar="[LABEL=]LGD", help="Divide loss rates by this, to make them default rates."),
    ] = None,
    start: Start = None,
    end: End = None,
    sector: Sector = None,
    percent: Percent = None,
    periods_per_year: Covered = None,
    series: Series = None,
    parameters: Annotated[
        Path | None, typer.Option(help="Write each equation's latest PD and residual loading to this file.")
    ] = None,
    loadings: Annotated[
        Path | None, typer.Option(help="Write only the residual loadings to this file, for loans that have their PDs.")
    ] = None,
    options: Any = None,
) -> Any:
    """A pd_model, from default rates by sector or segment and macro series."""
    own: dict[str, list[str]] = {}
    for label, terms in pairs(x_for, "--x-for"):
        own.setdefault(label, []).extend(_names([terms]))
    defined = dict(pairs(define, "--define"))
    if len(defined) < len(define or []):
        raise sg.InputError("--define is given twice for one name. Keep one.")
    return sg.calibrate.satellite(
        _labelled_files(file),
        macro,
        _names(x),
        lags,
        link,
        sector,
        percent,
        options,
        periods_per_year,
        _names(series),
        by=_names(by),
        frequency=frequency,
        x_for=own,
        define=defined,
        annualized=_names(annualized),
        lgd=_lgds(lgd),
        start=start,
        end=end,
    )


def _labelled_files(given: list[str]) -> list[str] | dict[str, str]:
    """A file's own name may hold an equals sign."""
    labelled = [text for text in given if "=" in text and not os.path.exists(text.partition("#")[0])]
    if not labelled:
        return given
    files = dict(pairs(labelled, "FILE"))
    if len(files) < len(given):
        raise sg.InputError("Give every file a label of its own, like cards=FILE, or give none a label.")
    return files


def _lgds(given: list[str] | None) -> float | dict[str, float] | None:
    if not given or any("=" in text for text in given):
        return _numbers(given, "--lgd") or None
    if len(given) > 1:
        raise sg.InputError("--lgd is given twice. Give one for all, or one for each label, like cards=0.8.")
    return _numbers([f"all={given[0]}"], "--lgd")["all"]


@calibration
def transitions(
    file: File,
    ratings: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="The ratings, from best to worst. The default is an agency's scale, or the file's order.",
        ),
    ] = None,
    default: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="The labels that mean default. Without it they are default, D, SD and RD."),
    ] = None,
    withdrawn: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="The labels of a withdrawn rating. By default they are NR, WR and the like."),
    ] = None,
    floor: Annotated[float | None, typer.Option(help="The lowest chance of default.")] = None,
    factors: Annotated[Path | None, typer.Option(help="Write each year's factor to this file.")] = None,
    options: Any = None,
) -> Any:
    """A yearly rating transition matrix from counts, and the factor that explains each year's."""
    found = sg.calibrate.transitions(file, _names(ratings), _names(default), _names(withdrawn), floor, options)
    if factors is not None and "factors" not in found.details:
        raise sg.InputError(f"--factors needs counts of several years, and {file} has one. Give it a column year.")
    return found


@calibration
def gvar(
    file: File,
    shock: Annotated[
        str,
        typer.Option(
            metavar="COUNTRY:VARIABLE:SIZE", help="The shock, with its size in standard errors, like EA:y:-5."
        ),
    ],
    weights: Annotated[
        str | None, typer.Option(metavar="FILE", help="A square table of trade weights, in which each row sums to 1.")
    ] = None,
    world: Annotated[
        str | None,
        typer.Option(
            "--global", metavar="FILE", help="A file of the series that all countries share, like the oil price."
        ),
    ] = None,
    region: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=A,B",
            help="Join countries into a region, weighted by trade or as in NAME=A:0.6,B:0.4. The euro area, EA, is "
            "known already.",
        ),
    ] = None,
    dominant: Annotated[
        str | None, typer.Option(help="The country whose model holds the global series. The default is US.")
    ] = None,
    lags: Annotated[int, typer.Option(help="The number of lags, in levels.")] = 2,
    rank: Annotated[
        int | None,
        typer.Option(
            help="The number of long-run relations in each country. By default Schwarz's criterion chooses it."
        ),
    ] = None,
    respond: Annotated[
        str | None, typer.Option(help="The country whose responses make the scenario. The default is the shocked one.")
    ] = None,
    period: Annotated[int, typer.Option(help="Take the responses so many periods after the shock.")] = 0,
    horizon: Annotated[int, typer.Option(help="The last period for which responses are computed.")] = 12,
    draws: Annotated[
        int, typer.Option(min=0, help="The number of bootstrap draws for the bands. With 0 there are no bands.")
    ] = 200,
    responses: Annotated[Path | None, typer.Option(help="Write every impulse response to this CSV file.")] = None,
    seed: Seed = 0,
    options: Any = None,
) -> Any:
    """A macro scenario, from a shock in a global VAR of country series."""
    regions = {
        name: _numbers(_names([members.replace(":", "=")]), "--region") if ":" in members else _names([members])
        for name, members in pairs(region, "--region")
    }
    return sg.calibrate.gvar(
        file, shock, weights, world, regions, dominant, lags, rank, respond, period, horizon, draws, seed, options
    )


@calibration
def panel(
    file: File,
    unit: Annotated[str, typer.Option("--id", help="The column that names the bank or firm.")],
    time: Annotated[str, typer.Option(help="The column of years.")],
    y: Annotated[str, typer.Option("--y", help="The dependent variable.")],
    lags: Annotated[int, typer.Option(help="How many lags of the dependent variable are regressors.")] = 1,
    x: Variables = None,
    gmm: Annotated[
        list[str] | None,
        typer.Option(
            metavar="n:2:4,w:1:3", help="Variables whose lags are instruments. n:2:4 takes the lags 2 to 4 of n."
        ),
    ] = None,
    iv: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Variables that are instruments as they stand.")
    ] = None,
    difference: Annotated[bool, typer.Option("--difference", help="Use difference GMM, and not system GMM.")] = False,
    collapse: Annotated[
        bool, typer.Option("--collapse", help="Use one instrument for each lag, and not one for each lag and period.")
    ] = False,
    steps: Annotated[int, typer.Option(help="1 for one-step GMM, or 2 for two-step.")] = 2,
    time_dummies: Annotated[
        bool, typer.Option("--time-dummies", help="Add a dummy for each period but the first.")
    ] = False,
    options: Any = None,
) -> Any:
    """A dynamic panel model by GMM, with Windmeijer's errors and the usual tests."""
    return sg.calibrate.panel(
        file,
        unit,
        time,
        y,
        lags,
        _names(x),
        _names(gmm),
        _names(iv),
        difference,
        collapse,
        steps,
        time_dummies,
        options,
    )


@calibration
def income(
    file: File,
    macro: Macro = None,
    trim: Annotated[
        float, typer.Option(help="Values below this quantile, or above its counterpart at the top, count as missing.")
    ] = 0.001,
    first_lag: Annotated[int, typer.Option(help="The first lag that serves as an instrument.")] = 3,
    last_lag: Annotated[int, typer.Option(help="The last lag that serves as an instrument.")] = 5,
    banks: Annotated[Path | None, typer.Option(help="Write the last year's banks table to this file.")] = None,
    options: Any = None,
) -> Any:
    """An income_model, from a panel of banks' accounts and macro series."""
    return sg.calibrate.income(file, macro, trim, first_lag, last_lag, options)


@calibration
def pd_volatility(
    exercise: Exercise,
    scenario: Annotated[str, typer.Option(help="The exercise's scenario that shocks the PDs.")],
    resamples: Annotated[int, typer.Option(min=1, help="How many samples to draw.")] = 10_000,
    seed: Seed = 0,
) -> Any:
    """A scenario with the bootstrapped rise in PD volatility added, for CreditRisk+."""
    return sg.calibrate.pd_volatility(exercise, scenario, resamples, seed)


@calibration
def loading(exercise: Exercise) -> Any:
    """For each bank, the loading at which the model's capital equals IRB capital."""
    from stressgrid.calibrate.guard import guarded
    from stressgrid.calibrate.result import provenance, shown

    @guarded
    def match() -> Any:
        found = sg.matching_loading(exercise)
        return sg.calibrate.Calibration(found, shown(found), provenance("calibrate loading", [exercise]))

    return match()


@import_app.command()
def eba(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder that holds tr_cre.csv, tr_oth.csv and TR_Metadata.xlsx.")
    ],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write the exercise into.")],
    period: Annotated[
        int | None, typer.Option(help="The reporting date, like 202506. The default is the latest.")
    ] = None,
    book: Annotated[
        str,
        typer.Option(
            metavar="corporate|all", help="Which loans to take: corporate loans by industry, or every class and stage."
        ),
    ] = "corporate",
    capital: Annotated[
        str | None,
        typer.Option(
            metavar="cet1|tier1|total",
            help="The capital that is judged. The default is total, or cet1 with --book all.",
        ),
    ] = None,
    pd_share: Annotated[
        float,
        typer.Option(
            help="For the corporate book: the PD, as a share of the non-performing ratio.", show_default="1/3"
        ),
    ] = 1 / 3,
    pd_floor: Annotated[float, typer.Option(help="The lowest PD, as a fraction.")] = 0.0005,
    pd_cap: Annotated[float, typer.Option(help="The highest PD, as a fraction.")] = 0.2,
    loan_size: Annotated[float, typer.Option(help="The average loan to a firm, in millions.")] = 5.0,
    sector_map: Annotated[
        str, typer.Option(help="For the corporate book: the map from NACE sections to the sectors of icb18_2007_2010.")
    ] = "nace_icb18",
    tax_rate: Annotated[
        float, typer.Option(help="For the whole book: the rate at which profit after tax is grossed up.")
    ] = 0.3,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files in the folder that have other content.")
    ] = False,
) -> None:
    """The EBA's transparency exercise, from 2020 on, as exposures.csv, banks.csv and exercise.toml."""
    from stressgrid.calibrate.eba.summary import summary

    found = sg.import_eba(
        folder, out, period, pd_share, pd_floor, pd_cap, loan_size, sector_map, overwrite, book, capital, tax_rate
    )
    show(summary(found))
    for reason, banks in found.left_out.groupby("reason")["bank"]:
        show(
            f"\nLeft out, as {'it is' if reason.startswith('an ') else 'they have'} {reason}:\n  " + "\n  ".join(banks)
        )
    run = shlex.join(["stressgrid", "run", str(found.exercise), "--out", str(out / "results.zarr")])
    show(f"\nThe assumptions stand at the top of {found.exercise}. Next:\n  {run}")
