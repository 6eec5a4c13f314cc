"""The `etda` command: its options in `entry`, and a module for each group of subcommands, which
loads only once it is chosen.
"""

from etda_service.cli.entry import main

__all__ = ["main"]
