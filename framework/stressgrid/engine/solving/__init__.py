"""For each bank, the value of a scenario key at which it reaches its hurdle."""
