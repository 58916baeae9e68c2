"""Linked Data Event Streams, by the LDES and TREE specifications.

Enters: pages, from a function that fetches them. Leaves: members, each once, in the order of time as far as the tree's
relations allow. A *page* is the document of one `tree:Node`.
"""
