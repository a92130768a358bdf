"""Multiple-hypothesis loop closure between submaps."""
