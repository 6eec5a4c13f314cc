"""Bringing a method and a model together, one round of model runs at a time.

- `driver` has the one loop. It hands a round's runs to one of the `executors`, decides on
  `giving_up`, and keeps what came of them in a `journal`, with its `archive` of runs.
- `queue` is the executor for a cluster.
- `base` is the state of a job between rounds: a match (`ensemble`, `streamed`) or a `forecast`.
- `local` offers all this to Python, with no service.
"""
