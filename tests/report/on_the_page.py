"""Reading and working the page in a browser."""


def choose(page, label):
    """By the picker of each axis."""
    stress, *points = label.split(", ")
    for axis, value in [("stress", stress), *(point.split("=") for point in points)]:
        if page.input_value(f"[data-axis={axis}]") != value:
            page.select_option(f"[data-axis={axis}]", value)
    page.wait_for_selector(f'body[data-shown="{label}"]')


def drawn(page):
    """The charts follow the text."""
    page.wait_for_selector('body[data-ready]:not([data-ready=""])')
    return page


def table(page, selector):
    titles, *rows = page.locator(f"{selector} tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    )
    return [dict(zip(titles, row)) for row in rows]


def assert_shows(text, value):
    """To the last digit that is shown."""
    figure, _, error = text.rstrip("%").replace(",", "").partition(" ± ")
    step = float(error) if error else 10.0 ** -len(figure.partition(".")[2])
    assert abs(float(figure) - float(value) * (100 if text.endswith("%") else 1)) <= 0.5001 * step, (text, value)
