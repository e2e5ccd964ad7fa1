"""The `windwatch` command, one module for each subcommand."""
