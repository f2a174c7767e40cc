"""The co-pilot's retrospective experiment: a corpus's own labels answer every query."""
