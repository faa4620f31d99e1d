"""The subcommands of `mrscore`: one analysis of one scan or of many."""
