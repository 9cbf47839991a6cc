"""Splitting the change in capital ratios between two runs by the inputs that changed. See docs/attribution.md.

matching.py pairs the rows of two books, and changes.py gives each difference to a part. For every choice of parts that
are taken from the second run, blending.py makes the exercise, costs.py projects it, and ratios.py rolls capital
forward. shapley.py turns those ratios into each part's share. settings.py lists how each setting reaches its part.
checks.py holds the result against the runs' own figures, and cautions.py warns where it may mislead.
"""
