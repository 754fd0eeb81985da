"""What those who handle signals share."""

import threading

HEARD = threading.Event()  # that the process is to stop, and that it will see to that itself
