"""The command line turns arguments into calls, and their outcomes into messages."""
