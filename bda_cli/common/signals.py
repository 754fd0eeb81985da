"""What those who handle signals share."""

import threading

WILL_END = threading.Event()  # the process is saving its work and will end by itself, so it is left alone
