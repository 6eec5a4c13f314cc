"""Request and result types. Importing them loads no numerics."""
