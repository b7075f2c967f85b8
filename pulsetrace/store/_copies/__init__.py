"""Find a person who occurs twice: by an altered copy of their recording, or under another spelling of their id."""
