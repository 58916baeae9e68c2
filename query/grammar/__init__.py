"""From text to algebra: the lexer, the LALR grammar, and the translation of section 18.2 of SPARQL 1.1."""
