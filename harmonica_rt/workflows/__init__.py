"""What the commands do with files and processes, with no terminal: a notebook can call it too."""
