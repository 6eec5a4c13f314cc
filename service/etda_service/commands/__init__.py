"""The subcommands of `etda`."""
