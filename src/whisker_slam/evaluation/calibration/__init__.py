"""Fits the sensing and odometry models to recordings, and simulates such recordings."""
