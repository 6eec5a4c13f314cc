"""The paper's claims, each with the rule that decides whether it holds."""
