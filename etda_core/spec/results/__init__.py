"""Results as types: the document, and what a method reports while it runs."""
