"""The command line: arguments in, settings out."""
