"""The lexer, the LALR grammar, and the translation of section 18.2 of SPARQL 1.1.

Enters: the text of a query. Leaves: its algebra, or an error with a line and a column.
"""
