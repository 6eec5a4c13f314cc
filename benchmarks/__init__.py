"""Measurements of etda beside its peers. Each module runs as `python -m benchmarks.<name>`."""
