"""Rating migration: the matrix of `[data] transitions`, and where each loan stands in it."""

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, Problems, count, listing, suggest
from stressgrid.exercise.cell import Frozen
from stressgrid.exercise.columns import ALL_OTHERS
from stressgrid.exercise.origins import Origins
from stressgrid.exercise.parameters import NO_ROW, Parameters
from stressgrid.exercise.segments import as_labels
from stressgrid.exercise.settings import ExerciseFile
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.transitions import DEFAULT, WITHDRAWN, Transitions, read_transitions, spelling
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.book import DEFAULTED
from stressgrid.models.stages import UNRATED
from stressgrid.tables.options import header_key

MOST_NAMED = 10
SAME_PD = 0.01  # A PD this near the matrix's, as a share of it, differs only by rounding.


class Ratings(Frozen):
    """It is part of the design, so a store and its fingerprint hold it."""

    names: tuple[str, ...]  # From the best to the worst. They label the dimension `to_rating`.
    matrix: tuple[tuple[float, ...], ...]  # A row for each rating, and a column for each and for default.
    stages: tuple[int, ...]  # By rating.

    def places(self, labels: list[str]) -> Ints:
        """The rating of each label, or UNRATED."""
        return _places(list(self.names), labels)

    def of_rows(self, frame: pd.DataFrame) -> Ints:
        labels = as_labels(frame["rating"])
        return self.places(list(labels.categories))[labels.codes]


def _places(names: list[str], labels: list[str]) -> Ints:
    known = {spelling(name): place for place, name in enumerate(names)}
    return np.array([known.get(spelling(label), UNRATED) for label in labels], np.int64)


def read_ratings(
    frame: pd.DataFrame,
    origins: Origins,
    parameters: Parameters,
    settings: ExerciseFile,
    sources: Sources,
    problems: Problems,
) -> Ratings:
    """Also gives the rows that still lack a PD or a stage those of their rating, and lists that in `parameters`."""
    if "rating" not in settings.segments or "rating" not in frame:
        raise InputError(
            '[data] transitions moves loans between the values of the segment "rating", which is missing.\n'
            '  Give the exposures a column "rating", and list it under [data], like segments = ["rating"].'
        )
    labels, source = as_labels(frame["rating"]), sources.one(settings.data.transitions)
    try:
        read = read_transitions(source, sources.options_for("transitions", source), list(labels.categories))
        stages = _stages_of_ratings(read, parameters, settings)
    except InputError as error:
        problems.append(str(error))
        problems.raise_any()
    rating = _places(read.names, list(labels.categories))[labels.codes]
    _check_labels(frame, origins, labels, read, settings, problems)
    problems.raise_any()

    performing = (frame["stage"] != DEFAULTED).to_numpy() if "stage" in frame and settings.model.stages else True
    rated = (rating != UNRATED) & performing
    _state_unrated(frame, (rating == UNRATED) & performing, rated.any(), read.source, settings)
    parameters.taken += _fill_pds(frame, rated, rating, read)
    if settings.provisions is not None:
        _fill_stages(frame, rated, stages[rating])
    return Ratings(
        names=tuple(read.names), matrix=tuple(map(tuple, read.matrix.tolist())), stages=tuple(map(int, stages))
    )


def _check_labels(
    frame: pd.DataFrame,
    origins: Origins,
    labels: pd.Categorical,
    read: Transitions,
    settings: ExerciseFile,
    problems: Problems,
) -> None:
    """A loan in stage 3 may have any rating. One that is rated as in default is put there, unless it has a stage."""
    staged = settings.model.stages
    stage = frame["stage"].to_numpy() if staged and "stage" in frame else np.full(len(frame), np.nan)
    others = labels.categories[_places(read.names, list(labels.categories)) == UNRATED]
    for label in (label for label in others if label and header_key(label) not in WITHDRAWN):
        rows = (labels == label) & (stage != DEFAULTED)
        if spelling(label) not in (spelling(read.default), "d", "sd", *DEFAULT):
            fix = f"{suggest(label, read.names)} Correct it, add it to the matrix, or leave it empty if unrated."
            if len(problems) < MOST_NAMED:
                problems += origins.problem(frame, rows, f'rating "{label}" is not in {read.source}', fix)
        elif not staged:
            fix = "Set stages = true under [model], which sets such loans aside, or leave them out."
            problems += origins.problem(frame, rows, f'rating "{label}" means default', fix)
        else:
            cause = f'rating "{label}" means default, but the stage is not 3'
            problems += origins.problem(frame, rows & ~np.isnan(stage), cause, "Correct one of the two.")
            frame["stage"] = stage = np.where(rows, float(DEFAULTED), stage)


def _stages_of_ratings(read: Transitions, parameters: Parameters, settings: ExerciseFile) -> Floats:
    """From the parameters tables that give a stage by rating, whether or not any loan has that rating yet."""
    stages = np.full(len(read.names), np.nan)
    if settings.provisions is None:
        return np.ones(len(stages))
    for each in (each for each in parameters.tables if each.gives_stage_by_rating):
        written = {spelling(label): label for label in each.keys["rating"]}
        labels = pd.DataFrame(dict.fromkeys(each.keys, ALL_OTHERS), index=range(len(stages)))
        labels["rating"] = [written.get(spelling(name), name) for name in read.names]
        rows = each.rows_for(labels, "stage", np.isnan(stages))
        given = each.values["stage"].to_numpy()
        stages = np.where(np.isnan(stages) & (rows != NO_ROW), given[rows], stages)
        narrower = (each.keys.drop(columns="rating") != ALL_OTHERS).any(axis=1).to_numpy() & ~np.isnan(given)
        if narrower.any():
            warn(
                "stage_by_rating_only",
                f"{each.table.source}, row {each.table.rows[narrower][0]}: this stage goes by more than the rating, so "
                'it holds only in a loan\'s present rating. After a move, the rows with "*" in all other keys hold.',
            )
    names = np.array(read.names, object)
    if (defaulted := stages == DEFAULTED).any():
        raise InputError(
            f"The parameters tables put rating {listing(list(names[defaulted]))} in stage 3, but in {read.source} it "
            "is not default.\n  Give it stage 2, or merge it into the matrix's default."
        )
    if np.isnan(stages).any() and settings.provisions.rule == "ifrs9":
        raise InputError(
            f'Under "ifrs9" each rating of {read.source} needs a stage, and {listing(list(names[np.isnan(stages)]))} '
            'has none.\n  Add a table with the columns "rating" and "stage" to [data] parameters.'
        )
    return np.nan_to_num(stages, nan=1.0)


def _share(frame: pd.DataFrame, rows: Ints) -> str:
    ead = frame["ead"].to_numpy()
    return f"{count(int(rows.sum()), 'row')}, with {ead[rows].sum() / (ead.sum() or 1):.1%} of the exposure"


def _state_unrated(frame: pd.DataFrame, unrated: Ints, any_rated: bool, source: str, settings: ExerciseFile) -> None:
    if not any_rated:
        warn("no_effect", f"[data] transitions has no effect, as no performing loan has a rating of {source}.")
    elif unrated.any():
        instead = "move between stages by their own columns" if settings.provisions else "do not migrate"
        note("unrated_rows", f"Loans with no rating {instead}: {_share(frame, unrated)}.", confidential=False)


def _fill_pds(frame: pd.DataFrame, rated: Ints, rating: Ints, read: Transitions) -> list[str]:
    own = frame["pd"].to_numpy() if "pd" in frame else np.full(len(frame), np.nan)
    of_matrix, gaps = read.matrix[rating, -1], rated & np.isnan(own)
    if (differs := rated & (np.abs(own - of_matrix) > SAME_PD * of_matrix)).any():
        note(
            "pd_differs_from_matrix",
            f"The PD is not that of the rating in {read.source} for {_share(frame, differs)}. Each keeps its own, and "
            "after a move lies as far above or below its new rating's. The matrix alone decides the moves.",
        )
    pds = np.where(gaps, of_matrix, own)
    if (riskless := rated & (pds == 0)).any():
        names = listing([read.names[place] for place in np.unique(rating[riskless])])
        note(
            "ratings_unshifted",
            f"Loans rated {names} have a PD of 0, so no scenario speeds their downgrades: {_share(frame, riskless)}. "
            "To stress them, give them a small PD.",
        )
    if not gaps.any():
        return []
    frame["pd"] = pds
    return [f"pd of {count(int(gaps.sum()), 'row')} from {read.source}"]


def _fill_stages(frame: pd.DataFrame, rated: Ints, of_rating: Floats) -> None:
    own = frame["stage"].to_numpy() if "stage" in frame else np.full(len(frame), np.nan)
    frame["stage"] = stage = np.where(rated & np.isnan(own), of_rating, own)
    if (differs := rated & (stage != of_rating)).any():
        note(
            "stage_differs_from_rating",
            f"The stage is not that of the rating for {_share(frame, differs)}. Each keeps its own until its rating "
            "changes. No downgrade then takes it to stage 1, and no upgrade to stage 2.",
            confidential=False,
        )
