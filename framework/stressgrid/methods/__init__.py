"""The closed-form methods that `[model] methods` can name. Each is one `Method`, in a file of its own."""

from typing import Any

from stressgrid.methods import creditriskplus, irb, pykhtin
from stressgrid.methods.method import Method

SIMULATION = "simulation"  # The one method that is no closed form. The engine itself does it.
METHODS: dict[str, Method[Any]] = {
    method.name: method for method in (pykhtin.METHOD, irb.METHOD, creditriskplus.METHOD)
}
