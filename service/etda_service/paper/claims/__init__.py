"""The paper's claims, each as a rule over the studies' results."""
