"""The query compiler: grammar, algebra, source selection and planning passes.

Enters: a query's text and options. Leaves: a `Registration` for the job, and its explanation for the user.
"""
