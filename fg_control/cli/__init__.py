"""The `fg-control` command: one module for each subcommand."""
