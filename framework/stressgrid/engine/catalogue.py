"""Every result variable. Each is declared beside the code that computes it, and gathered here."""

from stressgrid.engine import (
    closed,
    condensing,
    contagion,
    contributions,
    given,
    projection,
    provisions,
    sampling,
    segments,
    verdict,
)
from stressgrid.engine.outputs import ECONOMIC_CAPITAL, OUTPUTS, Reference
from stressgrid.engine.reducers.reduction import REDUCERS
from stressgrid.exercise.inputs import Inputs
from stressgrid.methods import METHODS
from stressgrid.quantities import Variable


def variables_of(inputs: Inputs) -> dict[str, Variable]:
    """Those that a new run of this exercise gives."""
    variables = sampling.variables_of(inputs.design)
    for output in OUTPUTS:
        variables |= output.variables(inputs)
    return variables | given.variables_of(inputs) | Reference.variables(inputs)


def all_variables() -> dict[str, Variable]:
    """Those that any run could give."""
    declared = [sampling.VARIABLES, closed.VARIABLES, segments.VARIABLES, ECONOMIC_CAPITAL, contributions.VARIABLES]
    declared += [
        verdict.RATIOS,
        verdict.BREAKDOWNS,
        verdict.REFERENCE,
    ]
    declared += [projection.VARIABLES, provisions.VARIABLES, provisions.OPENING, segments.BY_YEAR]
    declared += [given.ACCOUNTS, given.REPORTED, given.PROBABILITY, given.INCOME, condensing.VARIABLES]
    declared += [given.INTERBANK, contagion.VARIABLES, contagion.RATIO]
    declared += [reducer.variables for reducer in REDUCERS]
    declared += [method.variables for method in METHODS.values()]
    declared += [method.ratios.variables for method in METHODS.values() if method.ratios]
    variables: dict[str, Variable] = {}
    for each in declared:
        if twice := sorted(variables.keys() & each.keys()):
            raise ValueError(f"These variables are declared twice: {', '.join(twice)}.")
        variables |= each
    return variables
