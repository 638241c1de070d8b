"""A running `lossdsl lab`, and a browser to look at it."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def running_lab(*arguments):
    """Gives the page's address. Ctrl-C must then end the lab, with nothing on standard error."""
    command = [sys.executable, "-m", "lossdsl", "lab", *map(str, arguments), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = re.search(r"http://\S+", process.stdout.readline())
            assert address, process.stderr.read()
            yield address[0]
            process.send_signal(signal.SIGINT if os.name == "posix" else signal.SIGTERM)
            assert process.communicate(timeout=60)[1].strip() == ""
        finally:
            process.kill()


@contextmanager
def browser_page(width=1280, height=720):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET)
        yield browser.new_page(viewport={"width": width, "height": height})
        browser.close()


def dawdle(seconds, report):
    """Work for a worker."""
    if seconds == "exit":
        os._exit(3)
    time.sleep(seconds or 0)
    return {"slept": seconds}
