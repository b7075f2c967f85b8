"""What datasets share: their description, and how one is fetched and prepared."""
