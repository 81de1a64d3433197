"""libfaketime 0.9.10 shifts the absolute deadline that Python 3.11's time.sleep uses, though not its clock."""

import select
import time

time.sleep = lambda seconds: select.select([], [], [], seconds) and None
