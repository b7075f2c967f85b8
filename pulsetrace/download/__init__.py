"""Download files: HTTP, Synapse, mirrors, proxies and checksums. Nothing here depends on a particular dataset."""
