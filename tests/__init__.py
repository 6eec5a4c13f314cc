"""A package, so that no installed one of this name hides the helpers in here."""
