"""Hamiltonian Monte Carlo that tunes itself. `sampler` is the state machine, `burn_in` its tuning,
and `draws` what it keeps and how it judges that. The paths are in `analysis.sampling.hamiltonian`.
"""

from etda_core.methods.hmc.sampler import Hamiltonian

start = Hamiltonian
