"""The papers' experiments that need more than a predictions table. Each writes a folder that reporting reads."""
