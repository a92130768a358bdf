"""Trials of surveying and of going to goals, scored against the simulator's truth."""
