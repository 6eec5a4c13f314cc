"""Global linear updates, which move all members by a regression on their predictions."""
