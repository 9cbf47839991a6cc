"""Stages and provisions of one row, in plain Python, straight from their definition."""

from statistics import NormalDist

NORMAL = NormalDist()


def shifted(chance, shift):
    return chance if chance <= 0 or chance >= 1 else NORMAL.cdf(NORMAL.inv_cdf(chance) + shift)


def stage_matrix(pd, stage, multiple, to_stage2, to_stage1):
    """A row for each stage, and a column for each stage and for default."""
    first, second = (pd, min(pd * multiple, 1)) if stage == 1 else (pd / multiple, pd)
    down, up = min(to_stage2, 1 - first), min(to_stage1, 1 - second)
    return [[1 - first - down, down, first], [up, 1 - second - up, second]]


def moved(mix, matrix, shift):
    reached = [0.0] * len(mix)
    for share, row in zip(mix, matrix):
        at_least = [1.0] + [1.0 if not any(row[:to]) else shifted(sum(row[to:]), shift) for to in range(1, len(row))]
        for to in range(len(mix)):
            reached[to] += share * (at_least[to] - at_least[to + 1])
    return [share / sum(reached) for share in reached] if any(reached) else mix


def expected_loss(pd, shifts, lgds, years):
    loss, alive, year = 0.0, 1.0, 0
    while year < years:
        chance = shifted(pd, shifts(year))
        loss += alive * chance * lgds(year) * min(years - year, 1)
        alive, year = alive * (1 - chance), year + 1
    return loss


def project(matrix, pds, state, lifetime, maturity, lgd, years, reversion):
    """`pds` and `lifetime` are by state. Each of `years` has a stressed and a felt PD, an LGD and a live exposure.

    Returns the PD, the provision and the mix of each year.
    """
    own = NORMAL.inv_cdf(pds[state])
    felt = [NORMAL.inv_cdf(year["felt"]) - own for year in years]

    def strength(year):
        return max(0, 1 - (year + 1 - len(years)) / reversion) if reversion else 0

    def shift_in(year):
        return felt[year] if year < len(years) else felt[-1] * strength(year)

    def lgd_in(year):
        return years[year]["lgd"] if year < len(years) else lgd + (years[-1]["lgd"] - lgd) * strength(year)

    def loss_after(year, pd, for_life):
        term = max(maturity, 1) if for_life else 1
        return expected_loss(pd, lambda k: shift_in(year + 1 + k), lambda k: lgd_in(year + 1 + k), term)

    mix, rows = [float(each == state) for each in range(len(matrix))], []
    for at, year in enumerate(years):
        shift = NORMAL.inv_cdf(year["stressed"]) - own
        pd = sum(share * shifted(each, shift) for share, each in zip(mix, pds))
        mix = moved(mix, matrix, felt[at])
        rate = sum(share * loss_after(at, each, life) for share, each, life in zip(mix, pds, lifetime))
        rows.append((pd, year["alive"] * rate, mix))
    return rows
