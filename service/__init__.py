"""The long-running service: HTTP API, web page, local broker and Python client."""
