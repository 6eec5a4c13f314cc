"""Pictures of a result, and a report that holds them."""
