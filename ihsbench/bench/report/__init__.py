"""Gathers folders of results into figures, verdicts and the page, from the result files alone."""
