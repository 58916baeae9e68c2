"""The two promises: what a release offered is still there, and what it stored still opens.

Each folder here was recorded by the release that it is named after, and is never recorded again.
"""
