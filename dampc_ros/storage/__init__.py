"""Files: decoding, YAML, atomic writes, the cache and the data that ships with the package."""
