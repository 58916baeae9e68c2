"""The parts of the poll operator: what to poll next, how much the endpoint may be asked, and the threads that ask."""
