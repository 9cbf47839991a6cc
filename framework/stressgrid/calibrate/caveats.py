"""The caveats that `import eba` writes. Its results name real banks, so these go wherever the results do.

A report without names shows a caveat only if it fits a form in `ALL`. So a field may hold only a number, except for
`{sector}`. Stores keep the text that they were made with: when one is reworded, keep its old form in `ALL`.
"""

ILLUSTRATION = "These results illustrate the method. They say nothing about any real bank."
CAPITAL = {
    "total": "Capital is total capital (own funds), not CET1 or Tier 1. Ratios and hurdles refer to it.",
    "tier1": "Capital is Tier 1 capital. Ratios and hurdles refer to it.",
    "cet1": "Capital is common equity (CET1). Ratios and hurdles refer to it.",
}

# The corporate book.
ASSUMED_PDS = (
    "The EBA publishes no PDs or loan counts. Each PD is assumed to be {pd_share:.3g} times the non-performing share, "
    "and each loan {loan_size:g} million euros."
)
CORPORATE_ONLY = "Capital and RWA cover the whole bank. Losses cover only its performing corporate loans."
REAL_ESTATE = 'Loans to real estate firms are filed under "{sector}".'
REAL_ESTATE_WITH_FINANCE = 'Loans to real estate firms are filed under "{sector}", with finance and insurance.'

# The whole book.
LOANS_ONLY = (
    "Capital and RWA cover the whole bank. Losses cover only defaults on its loans: no bonds, undrawn commitments, "
    "market risk or operational risk."
)
FROM_PROVISIONS = (
    "The EBA publishes no PDs, LGDs, maturities or loan counts. PDs and LGDs are read from provisions, and shrunk "
    "toward their class's in small books, so a bank that provides less looks safer. LGDs are net of collateral. "
    "Maturities and loan sizes are assumed by class."
)
NON_PERFORMING = (
    "Non-performing loans count as exposure and cause no new loss. All are carried in stage 3, including the "
    "{share:.1f}% of them that banks report in stage 2 or in no stage."
)
COUNTRIES = (
    "Countries are estimated from each bank's regulatory exposures, and {share:.1f}% of loans are in none that it "
    "lists. A bank's class has the same PDs, LGD and mix of stages in every country."
)
FACTORS = "Each class and country is a factor. Their correlation of {correlation:g} is assumed, as are the scenarios."
INCOME_FROM_PROFIT = (
    "Where only profit after tax is known, income is that profit at a yearly rate, grossed up for tax of {tax:g}%."
)
INCOME_WITH_BASELINE = (
    "Where impairments are not known, the baseline's expected loss is added back to profit, so that it is charged once."
)
INCOME_AS_REPORTED = "Where the accounts show it, income is the reported profit before impairments, at a yearly rate."
INCOME_UNSTRESSED = (
    "Income is not stressed, so capital ratios can rise. It pays tax and dividends only if [capital] says so."
)

ALL = (
    ILLUSTRATION,
    *CAPITAL.values(),
    ASSUMED_PDS,
    CORPORATE_ONLY,
    REAL_ESTATE,
    REAL_ESTATE_WITH_FINANCE,
    LOANS_ONLY,
    FROM_PROVISIONS,
    NON_PERFORMING,
    COUNTRIES,
    FACTORS,
    INCOME_FROM_PROFIT,
    INCOME_WITH_BASELINE,
    INCOME_AS_REPORTED,
    INCOME_UNSTRESSED,
)
