"""The columns of a file or a stream: which ones the user named, what they hold, and which are bad."""
