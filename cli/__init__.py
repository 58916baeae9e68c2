"""The `sparqlwatch` command.

Enters: arguments, query files and the settings file. Leaves: data on standard output, messages on standard error, and
an exit status.
"""
