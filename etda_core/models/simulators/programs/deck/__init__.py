"""A reservoir deck. `keywords` reads it, `files` writes it again with some keywords changed,
`properties` and `faults` give the changes that multiply it, and `member` is the simulator's input.
"""
