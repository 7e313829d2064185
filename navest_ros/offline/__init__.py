"""The offline jobs: from a recording to a folder of results."""
