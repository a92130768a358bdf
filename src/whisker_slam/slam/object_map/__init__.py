"""Maps of one object, felt by a head that moves in six degrees of freedom, and recognition."""
