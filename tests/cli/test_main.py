import subprocess
import sys
from pathlib import Path


def test_the_program_exits_in_silence_after_decoding_packets():
    """The decoder complains at exit of any object that was not collected, as after `gc.freeze`."""
    command = [sys.executable, "-m", "radar_safe", "info", "sample_data/scenario/lidar.pcap"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, check=True)
    assert done.stdout and not done.stderr
