"""A synthetic three-year supervisory exercise: with three banks to edit, or with a generated system for the demo."""

EXERCISE = """\
# Check it:  stressgrid check exercise.toml
# Run it:    stressgrid run exercise.toml --out results.zarr
# Read it:   stressgrid table results.zarr --by year    (or bank, bank,source, stage, asset_class,year)
name = "{name}"
unit = "million"
caveats = ["All banks, loans, parameters and scenarios are synthetic."]

[data]
exposures = "exposures.csv"       # a row is a loan or a pool, with its stage and collateral
banks = "banks.csv"               # CET1, RWA, and a year's income before impairments
segments = ["asset_class"]        # columns kept as labels
parameters = ["classes.csv"]      # what a row leaves out, by asset class
correlation = 0.6                 # between the sectors' factors

[horizon]
years = 3
start = 2026
persistence = 0.5                 # a bad year's factors carry over to the next

[model]
loading = 0.25                    # low, since the satellite already explains part of the cycle
classes = true                    # the column `irb_class` sets the IRB formula, for rwa = "model"
confidence = [0.99]

[provisions]
rule = "ifrs9"                    # or "cecl": a lifetime provision on every loan

[collateral]                      # `lgd` is that of the unsecured part
series = "property_prices"        # collateral follows this series of the scenario
series_kind = "level"             # an index, and not a growth rate
spread = 0.25                     # some loans of a pool are less covered than its average
lgd_floor = 0.05

[capital]
ratio = "cet1"                    # its hurdle is 4.5%, unless [model] or the banks table gives another
buffer = 0.025                    # above the hurdle. Within it, dividends are limited
tax_rate = 0.3
payout = 0.4
# rwa = "model"                   # RWA move with the IRB formula, and do not stay as reported

[macro]
pd_model = "satellite.csv"        # from the economy to PDs; `stressgrid calibrate satellite` fits one
history = "history.csv"           # for the satellite's lags, and the last price of property
baseline = "macro.csv#baseline"

[simulation]                      # of defaults, for the tail and the chance of a breach
paths = {paths:_}
keep = "measures"

[scenarios.adverse]               # a scenario named baseline always exists
macro = "macro.csv#adverse"
bank_paths = "other_risks.csv"    # income and market losses, as other teams project them

# [scenarios.adverse.years.2027]  # keys for one year only
# lgd_shift = 0.05

# [grid]                          # every scenario runs at every combination
# payout = [0.0, 0.4]
# hurdle = [0.045, 0.055]
"""
ASSUMPTIONS = {
    "classes.csv": """\
# Synthetic. The PD in stage 2 is stage2_multiple times that in stage 1. to_stage2 and to_stage1 are yearly chances.
asset_class,irb_class,lgd,haircut,maturity,stage2_multiple,to_stage2,to_stage1
mortgage,mortgage,0.7,0.2,10,6,0.03,0.3
commercial_property,corporate,0.7,0.3,4,5,0.06,0.25
corporate,corporate,0.45,0.3,3,5,0.06,0.3
consumer,other_retail,0.65,0.3,3,4,0.07,0.35
""",
    "history.csv": """\
# Synthetic. Growth and unemployment are in percent, and prices are an index.
year,gdp_growth,unemployment,property_prices
2024,1.3,6.1,97
2025,1.5,6.0,100
""",
    "macro.csv": """\
# Synthetic. In the adverse scenario, a recession of two years takes 38% off the price of property.
scenario,year,gdp_growth,unemployment,property_prices
baseline,2026,1.5,6.0,101
baseline,2027,1.5,6.0,102
baseline,2028,1.5,6.0,103
adverse,2026,-2.5,8.0,86
adverse,2027,-5.0,11.5,62
adverse,2028,2.5,10.5,66
""",
    "satellite.csv": """\
# Synthetic. The logit of each class's default rate. L1 is a year earlier, and growth() is in percent.
asset_class,variable,coefficient,link,frequency
mortgage,const,-6.8,logit,yearly
mortgage,unemployment,0.24,logit,yearly
mortgage,growth(property_prices),-0.025,logit,yearly
commercial_property,const,-4.2,logit,yearly
commercial_property,gdp_growth,-0.12,logit,yearly
commercial_property,growth(property_prices),-0.06,logit,yearly
corporate,const,-4.2,logit,yearly
corporate,gdp_growth,-0.2,logit,yearly
corporate,L1.gdp_growth,-0.07,logit,yearly
consumer,const,-4.6,logit,yearly
consumer,unemployment,0.16,logit,yearly
""",
}
BANKS = {
    "exposures.csv": """\
# Synthetic. `pd` is the one-year PD in the row's stage, and stage 3 has defaulted. `provision` is as reported.
bank,sector,asset_class,stage,ead,loans,borrower,pd,collateral,provision
Harbour Bank,Households,mortgage,1,7400,37000,,0.004,9800,4
Harbour Bank,Households,mortgage,2,500,2500,,0.024,600,11
Harbour Bank,Households,consumer,1,600,40000,,0.02,,8
Harbour Bank,Industry,corporate,1,1200,800,,0.01,,5
Harbour Bank,Industry,corporate,2,100,70,,0.05,,6
Meridian Bank,Property,commercial_property,1,3300,400,,0.012,4000,8
Meridian Bank,Property,commercial_property,2,500,60,,0.06,550,24
Meridian Bank,Property,commercial_property,3,150,20,,1,160,30
Meridian Bank,Property,commercial_property,1,90,,Tower Estates,0.012,130,0.2
Meridian Bank,Industry,corporate,1,1500,600,,0.011,,7
Meridian Bank,Industry,corporate,2,150,60,,0.055,,10
Union Bank,Households,mortgage,1,1800,10000,,0.004,2800,1
Union Bank,Households,consumer,1,1400,90000,,0.022,,20
Union Bank,Households,consumer,2,160,10000,,0.088,,24
Union Bank,Industry,corporate,1,2800,1500,,0.012,,15
Union Bank,Industry,corporate,2,300,160,,0.06,,22
Union Bank,Property,commercial_property,1,70,,Tower Estates,0.012,100,0.2
""",
    "banks.csv": """\
# Synthetic. `income` is a year's, before impairments and tax. A column `buffer` or `payout` would override [capital].
bank,cet1,rwa,income,leverage_exposure,tier1
Harbour Bank,440,4000,85,10500,480
Meridian Bank,555,4700,105,6200,595
Union Bank,660,4800,150,7100,710
""",
    "other_risks.csv": """\
# Synthetic. other_loss lowers taxable profit. other_capital_loss bypasses it, as a fall in bond prices may.
bank,year,income,other_loss,other_capital_loss
Harbour Bank,2026,75,10,25
Harbour Bank,2027,70,0,0
Harbour Bank,2028,80,0,0
Meridian Bank,2026,90,20,15
Meridian Bank,2027,60,0,0
Meridian Bank,2028,100,0,0
Union Bank,2026,135,25,20
Union Bank,2027,125,0,0
Union Bank,2028,140,0,0
""",
}
TEMPLATE = {"exercise.toml": EXERCISE.format(name="My supervisory stress test", paths=50_000)} | BANKS | ASSUMPTIONS
