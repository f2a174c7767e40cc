"""The report of the co-pilot experiment."""
