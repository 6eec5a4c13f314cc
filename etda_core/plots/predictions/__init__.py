"""Pictures of predictions: against the data, against time, on a map, and as a forecast."""
