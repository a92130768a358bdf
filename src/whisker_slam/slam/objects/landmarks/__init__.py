"""SLAM with legs, walls and tables as landmarks, for a robot that touches seldom."""
