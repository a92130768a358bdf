"""Scores and reports for object maps."""
