"""HTTP, Synapse, mirrors, proxies and checksums. Nothing here knows a dataset."""
