"""The chapter's charts as files, drawn from their Plotly specs by matplotlib.

Plotly's own exporter, Kaleido, needs Chrome, which a login node lacks. matplotlib does not, but knows no
Plotly, so `subset` says which part of a spec is understood here. A spec goes through these steps:

    subset ─▶ panels, with axes ─┬─▶ traces ─▶ marks and labels ─▶ plot ─▶ layout ─▶ canvas ─▶ PNG and SVG
                                 └─▶ data ─▶ CSV

Lengths are in points, from the top left corner of the figure.
"""
