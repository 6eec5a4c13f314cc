"""Running a simulator's members through a cluster's queue, given only a shared file system.

- `folder` is where runs are offered, claimed and answered. It outlasts the process that offers.
- `job` is what a node runs: it takes runs from the folder, one long one or many short ones.
- `dispatch` offers a round's runs, and deals with those whose jobs end badly.
- `arrays` keeps enough jobs in the queue, and cancels them.
- `schedulers` has the commands of Slurm, LSF and PBS.
- `executor` offers all this to the driver.
"""
