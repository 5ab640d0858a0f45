"""Shell quoting for the commands that users copy."""

import os
import re
import shlex
import subprocess


def quoted(word: str) -> str:
    """Double quotes mean the same in sh, cmd.exe and PowerShell, unless one expands what is inside."""
    if re.fullmatch(r"[\w+=:./-]+", word):
        return word
    if not re.search(r'["$`%!\\]', word):
        return f'"{word}"'
    return subprocess.list2cmdline([word]) if os.name == "nt" else shlex.quote(word)
