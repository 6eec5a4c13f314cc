"""The paper's figures, drawn from the studies' results."""
