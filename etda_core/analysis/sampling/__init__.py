"""The parts of Markov chains and tempering: proposals, step choices and measures of convergence."""
