"""Hides Beam from a job in thread mode, which does not use it.

PyFlink tries to import it all the same, in the program that builds the job and again in the TaskManager. With pandas,
which Beam imports, that takes most of the time that Python needs to start.
"""

raise ImportError("sparqlwatch hides Apache Beam in thread mode")
