"""The `pulsetrace` command."""
