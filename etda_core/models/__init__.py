"""Forward models: parameters in, predicted observations out."""
