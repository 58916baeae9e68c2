"""From query text to a plan: grammar, algebra, source selection and planning passes."""
