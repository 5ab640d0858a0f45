"""Opens a page in the browser, if the command is interactive."""

import os
import sys
import threading
import webbrowser


def open_page(address: str) -> None:
    """Without a display, `webbrowser` would start a text browser in the terminal."""
    has_display = sys.platform != "linux" or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
    if has_display and sys.stderr.isatty():
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()  # it may block
