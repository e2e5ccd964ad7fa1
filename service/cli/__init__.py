"""The `windwatch` command and its subcommands."""
