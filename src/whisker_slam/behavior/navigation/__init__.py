"""Surveying and going to goals, from an estimator's live pose and map."""
