"""Summaries, figures and the HTML page. All are made from the result files alone."""
