"""The functions of `sg.charts`. Each picks a cell of the results, and makes a Plotly figure of its chart."""
