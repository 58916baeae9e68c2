"""Fetches the public test data from its origins: `make data`.

`manifest.toml` describes each *folder* of the data. A folder is made of *parts*: files of one commit of a git
repository, as they are or through a *derivation*. This package is no part of the wheel.
"""
