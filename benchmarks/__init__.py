"""Speed, memory and accuracy, each beside a peer. Run with ``make bench``."""

import os
import sys

# OpenVINO would report its import to Intel. This runs before any benchmark imports anything.
os.environ["OPENVINO_TELEMETRY_OPTOUT"] = "1"
sys.modules["openvino_telemetry"] = None  # older versions ignore the variable, but do without this module
